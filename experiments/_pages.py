"""Tables in Markdown pages that a command rewrites. Each stands between two comments with its name."""

from pathlib import Path


def _split(page: Path, name: str) -> list[str]:
    before, opening, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    block, closing, after = rest.partition("<!-- end -->")
    if not closing:
        raise SystemExit(f"{page} must have a block `<!-- {name} -->` that `<!-- end -->` closes")
    return [before + opening, block, closing + after]


def read_block(page: Path, name: str) -> str:
    return _split(page, name)[1].strip()


def write_block(page: Path, name: str, text: str) -> None:
    before, _, after = _split(page, name)
    page.write_text(f"{before}\n{text}\n\n{after}", encoding="utf-8")


def read_table(page: Path, name: str) -> list[dict[str, str]]:
    lines = read_block(page, name).splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(head, row, strict=True)) for row in rows]
