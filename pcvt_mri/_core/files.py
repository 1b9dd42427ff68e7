"""Writing files whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_writable(*paths: PathLike, overwrite: bool) -> None:
    """Refuse, before any work is done, outputs that could not or should not be written."""
    seen = set()
    for path in map(Path, paths):
        if path.resolve() in seen:
            raise ValueError(f"{path} is named for two different outputs")
        seen.add(path.resolve())
        if path.is_dir():
            raise ValueError(f"{path} is a folder; give a file name")
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not an ordinary file")
        if path.exists() and not overwrite:
            raise ValueError(f"{path} already exists; use --force to replace it")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise ValueError(f"cannot write {path}: {folder} is not a folder")
        if not os.access(folder, os.W_OK):
            raise ValueError(f"cannot write {path}: no permission to write in {folder}")


@contextmanager
def staged(*paths: PathLike, overwrite: bool = True) -> Iterator[list[Path]]:
    """Give a draft path for each of `paths`, and move all into place if the block succeeds.

    A draft has its target's name, inside a hidden folder beside the target, so writers that go
    by the suffix work and blocks can be nested. Missing folders are made. If a move fails, the
    files that were there before are put back.
    """
    check_writable(*paths, overwrite=overwrite)
    # A link is written through, as open() would, and not replaced.
    targets = [Path(path).resolve() for path in paths]
    with ExitStack() as cleanup:
        folders: dict[Path, Path] = {}
        for parent in dict.fromkeys(target.parent for target in targets):
            parent.mkdir(parents=True, exist_ok=True)
            folders[parent] = Path(tempfile.mkdtemp(prefix=".pcvt-mri-", dir=parent))
            cleanup.callback(shutil.rmtree, folders[parent], ignore_errors=True)
        drafts = [
            folders[target.parent] / Path(path).name
            for path, target in zip(paths, targets, strict=True)
        ]
        yield drafts
        _move_all(drafts, targets)


def _move_all(drafts: list[Path], targets: list[Path]) -> None:
    if len(drafts) == 1:
        os.replace(drafts[0], targets[0])
        return
    begun: list[tuple[Path, Path | None]] = []
    try:
        for index, (draft, target) in enumerate(zip(drafts, targets, strict=True)):
            earlier = draft.with_name(f".earlier-{index}") if target.exists() else None
            begun.append((target, earlier))
            if earlier is not None:
                os.replace(target, earlier)
            os.replace(draft, target)
    except BaseException:
        for target, earlier in begun:
            if earlier is None:
                target.unlink(missing_ok=True)
            elif earlier.exists():
                os.replace(earlier, target)
        raise
