"""Render the README, the docs and the executed notebooks as a site that works offline."""

import re
import shutil
import sys
from pathlib import Path

import nbformat
from jupyter_server_mathjax.app import STATIC_ASSETS_PATH
from nbconvert import HTMLExporter

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r'(?:href|src)="(?![a-z]+:|#)([^"#]+)')
# The packaged MathJax has only this font.
FONT = """<script type="text/x-mathjax-config">
MathJax.Hub.Config({"HTML-CSS": {availableFonts: [], preferredFont: null, webFont: "STIX-Web"}});
</script>"""


def page_for(path: Path) -> Path:
    return path.with_name("index.html") if path.name == "README.md" else path.with_suffix(".html")


def render(source: Path, site: Path) -> None:
    relative = source.relative_to(ROOT)
    if source.suffix == ".md":
        cell = nbformat.v4.new_markdown_cell(source.read_text(encoding="utf-8"))
        notebook = nbformat.v4.new_notebook(cells=[cell])
    else:
        notebook = nbformat.read(source, 4)
    up = "../" * (len(relative.parts) - 1)
    exporter = HTMLExporter(
        mathjax_url=f"{up}mathjax/MathJax.js?config=TeX-AMS-MML_HTMLorMML-full",
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    title = notebook.cells[0].source.splitlines()[0].lstrip("# ")
    html, _ = exporter.from_notebook_node(notebook, {"metadata": {"name": title}})
    html = re.sub(r'<script src="https:[^"]*"[^>]*>\s*</script>', "", html)  # only widgets need it
    html = html.replace("<head>", "<head>" + FONT, 1)

    def relink(match: re.Match[str]) -> str:
        target = (source.parent / match[1]).resolve()
        if target.suffix in (".md", ".ipynb"):
            return match[0].removesuffix(match[1]) + page_for(Path(match[1])).as_posix()
        if target.is_file():
            (copy := site / target.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, copy)
        return match[0]

    (page := site / page_for(relative)).parent.mkdir(parents=True, exist_ok=True)
    page.write_text(LINK.sub(relink, html), encoding="utf-8")


def build(site: Path) -> None:
    shutil.copytree(STATIC_ASSETS_PATH, site / "mathjax", dirs_exist_ok=True)
    for pattern in (
        "README.md",
        "data/*.md",
        "docs/*.md",
        "notebooks/*.ipynb",
        "notebooks/paper_scale/*.ipynb",
    ):
        for source in sorted(ROOT.glob(pattern)):
            render(source, site)
    print(f"open {site / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
