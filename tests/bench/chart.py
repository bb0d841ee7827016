"""Bar charts, as SVG."""

from collections.abc import Mapping
from html import escape

LABELS, BARS, ROW = 235, 380, 24


def bar_charts(charts: Mapping[str, Mapping[str, float]]) -> str:
    """One chart under another, each scaled to its longest bar."""
    parts, y = [], 0
    for title, bars in charts.items():
        y += ROW + 6
        parts.append(f'<text x="12" y="{y}" font-weight="bold">{escape(title)}</text>')
        for name, value in bars.items():
            y += ROW
            width = BARS * value / max(bars.values())
            colour = "#4f5fe8" if name.startswith("Anteroom") else "#9aa0ab"
            parts += [
                f'<text x="12" y="{y}">{escape(name)}</text>',
                f'<rect x="{LABELS}" y="{y - 13}" width="{width:.0f}" height="17" fill="{colour}"/>',
                f'<text x="{LABELS + width + 6:.0f}" y="{y}">{value:,.0f}</text>',
            ]
        y += 6
    size = f'width="{LABELS + BARS + 70}" height="{y + 12}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([head, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])
