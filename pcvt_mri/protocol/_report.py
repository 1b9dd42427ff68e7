"""The report: one HTML page that holds its own pictures, and runs no script."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from pcvt_mri._core.version import VERSION
from pcvt_mri.protocol._job import Section
from pcvt_mri.protocol._reading import ProtocolFile

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem; }
th { text-align: left; font-weight: 500; color: #555; padding-right: 1.5rem; white-space: nowrap; }
th, td { vertical-align: top; }
pre { background: #f5f5f5; padding: .8rem; overflow-x: auto; font-size: .85rem; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; max-height: 46rem; }
figcaption, .about { color: #555; font-size: .9rem; }
.notes { white-space: pre-wrap; }
.warnings, .console { border-left: 5px solid; padding: .1rem 1rem; margin: 1.5rem 0; }
.warnings { border-color: #D55E00; background: #fdf1e8; }
.console { border-color: #0072B2; background: #edf6fb; }
nav a { margin-right: 1rem; display: inline-block; }
a { color: #0072B2; }
</style>"""


def report_html(
    protocol: ProtocolFile, sections: Sequence[Section], warnings: Sequence[str], folder: Path
) -> str:
    """The page for the files that are now in `folder`."""
    title = protocol.settings.title or protocol.path.stem
    about = f"Made by pcvt-mri {VERSION} from {protocol.path.name}."
    links = (f'<a href="#part{i}">{escape(s.heading)}</a>' for i, s in enumerate(sections))
    parts = [_HEAD, _tag("title", title), "</head>\n<body>", _tag("h1", title)]
    parts.append(_tag("p", about if warnings else f"{about} There are no warnings.", "about"))
    if protocol.settings.notes:
        parts.append(_tag("p", protocol.settings.notes.strip(), "notes"))
    parts += [_box("warnings", "Warnings", warnings), "<nav>", *links, "</nav>"]
    for index, section in enumerate(sections):
        parts += [f'<h2 id="part{index}">{escape(section.heading)}</h2>', *_body(section, folder)]
    sizes = [(path.name, _size(path)) for path in sorted(folder.iterdir())]
    parts += [_tag("h2", "Files"), _facts(sizes), _tag("h2", "Protocol")]
    parts += [_tag("pre", protocol.text), "</body>\n</html>\n"]
    return "\n".join(filter(None, parts))


def _body(section: Section, folder: Path) -> Iterator[str]:
    yield _facts(section.facts)
    if section.table:
        yield _tag("pre", section.table)
    yield _box("console", "At the scanner and after", section.instructions)
    for name, caption in section.figures.items():
        picture = base64.b64encode((folder / name).read_bytes()).decode("ascii")
        yield f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{picture}">'
        yield f"{_tag('figcaption', caption)}</figure>"


def _tag(name: str, text: str, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(text)}</{name}>"


def _facts(rows: Iterable[tuple[str, str]]) -> str:
    cells = "\n".join(f"<tr>{_tag('th', label)}{_tag('td', value)}</tr>" for label, value in rows)
    return cells and f"<table>\n{cells}\n</table>"


def _box(style: str, heading: str, sentences: Iterable[str]) -> str:
    items = "\n".join(_tag("li", sentence) for sentence in sentences)
    return items and f'<div class="{style}">{_tag("h3", heading)}<ul>\n{items}\n</ul></div>'


def _size(path: Path) -> str:
    size = path.stat().st_size
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:,.1f} kB"
