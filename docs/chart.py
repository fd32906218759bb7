"""Draws speed.svg from the one-thread ratios in the first table of performance.md."""

from html import escape
from itertools import dropwhile, takewhile
from pathlib import Path

HERE = Path(__file__).parent
LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TOP = 210, 420, 24, 40


def ratios() -> list[tuple[str, float]]:
    lines = (HERE / "performance.md").read_text().splitlines()
    table = takewhile(str.strip, dropwhile(lambda line: not line.startswith("|"), lines))
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in table]
    return [(row[0], float(row[3])) for row in rows[2:]]


def drawing(bars: list[tuple[str, float]]) -> str:
    unit = BAR_WIDTH / max(ratio for _, ratio in bars)
    width, height = LABEL_WIDTH + BAR_WIDTH + 60, TOP + ROW_HEIGHT * len(bars) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{LABEL_WIDTH}" y="22" font-weight="bold">'
        "Times as fast as OpenFHE 1.6.1 (dashed): AVX2, one thread</text>",
    ]
    for index, (name, ratio) in enumerate(bars):
        y, length = TOP + index * ROW_HEIGHT, ratio * unit
        parts += [
            f'<text x="{LABEL_WIDTH - 8}" y="{y + 13}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{LABEL_WIDTH}" y="{y}" width="{length:.1f}" height="17" fill="#b7410e"/>',
            f'<text x="{LABEL_WIDTH + length + 6:.1f}" y="{y + 13}">{ratio:.1f}×</text>',
        ]
    path = f"M{LABEL_WIDTH + unit:.1f} {TOP - 6}V{height - 10}"
    parts += [f'<path d="{path}" stroke="black" stroke-dasharray="3"/>', "</svg>\n"]
    return "\n".join(parts)


if __name__ == "__main__":
    (HERE / "speed.svg").write_text(drawing(ratios()))
