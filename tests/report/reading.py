"""Reading a report as a browser, and then a person, would."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np

HOSTILE = "</script></svg></title>\"'><img src=x onerror=alert(1)>{{ 7*7 }}&amp;"


class Reader(HTMLParser):
    """Builds a tree, and fails on a tag that is closed out of turn."""

    def __init__(self):
        super().__init__()
        self.tree, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        self.open.append(tag)
        if tag in ("meta", "input", "br"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.tree.end(tag)

    def handle_data(self, data):
        if self.open:
            self.tree.data(data)


def read(study, folder, **options):
    study.report(folder / "report.html", **options)
    reader = Reader()
    reader.feed((folder / "report.html").read_text(encoding="utf-8"))
    return reader.tree.close()


def text(element):
    return " ".join("".join(element.itertext()).split())


def rows(table):
    return [[text(cell) for cell in row] for row in table.find("tbody")]


def verdicts(page):
    return {row[0]: row[1:] for row in rows(page.find(".//*[@id='table']"))}


def section(page, name):
    (link,) = [link for link in page.find(".//*[@id='table']").iter("a") if text(link) == name]
    return page.find(f".//*[@id='{link.get('href')[1:]}']")


def figures(part):
    return {text(figure.find("figcaption")): figure for figure in part.iter("figure")}


def read_off(figure, style, log=(False, False)):
    """A mark's x and y as a reader finds them, from the labels of the ticks."""
    svg = figure.find("svg")
    pixels = np.array(re.findall(r"(-?\d+) (-?\d+)", svg.find(f"svg/path[@class='{style}']").get("d")), float).T
    across = [(float(label.get("x")), label.text) for label in svg.findall("text")[:-2]]
    down = [(float(label.get("y")) - 7, label.text) for label in svg.findall("g")[-1]]  # text stands below its tick
    values_by_axis = []
    for at, ticks, logged in zip(pixels, (across, down), log, strict=True):
        places, values = np.array([(place, float(label)) for place, label in ticks if not logged or label != "0"]).T
        line = np.polyval(np.polyfit(places, np.log(values) if logged else values, 1), at)
        values_by_axis.append(np.exp(line) if logged else line)
    return values_by_axis
