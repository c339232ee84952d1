"""Workbooks and packed files."""

import gzip
import io
import zipfile
from pathlib import Path

import pytest

from netmodel import (
    Flow,
    InputError,
    Plan,
    load_controller_types,
    load_network,
    load_node_values,
    load_plan,
    save_plan,
)

SAMPLES = Path(__file__).with_name("samples")
LINKS = [["From", "To", "Gbit/s"], ["a", "b", 1.125], ["b", 7, "2,5"]]
READ = [("a", "b", 1125), ("b", "7", 2500)]
RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def links(network):
    return [(link.source, link.target, link.capacity_mbps) for link in network.links]


def zipped(parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for name, content in parts.items():
            file.writestr(name, content)
    return data.getvalue()


def cells(rows):
    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="{"e" if value[0] == "#" else "str"}"><v>{value}</v></c>'
        return f'<c r="{place}"><v>{value}</v></c>' if value else ""

    return "".join(
        f'<row r="{n}">{"".join(cell(f"{x}{n}", v) for x, v in zip("ABC", row, strict=False))}'
        "</row>"
        for n, row in enumerate(rows, start=1)
    )


def xlsx(before="", after="", **sheets):
    """Each sheet is its rows, or their XML."""
    listed = "".join(f'<sheet name="{x}" sheetId="{n}" r:id="{x}"/>' for n, x in enumerate(sheets))
    related = "".join(
        f'<Relationship Id="{x}" Type="{RELATION}/worksheet" Target="worksheets/{x}.xml"/>'
        for x in sheets
    )
    book = f'<Relationship Id="b" Type="{RELATION}/officeDocument" Target="xl/workbook.xml"/>'
    parts = {
        "_rels/.rels": f"<Relationships>{book}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{RELATION}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{related}</Relationships>",
    }
    for name, rows in sheets.items():
        data = f"<sheetData>{rows if isinstance(rows, str) else cells(rows)}</sheetData>"
        parts[f"xl/worksheets/{name}.xml"] = f"<worksheet>{before}{data}{after}</worksheet>"
    return zipped(parts)


def ods(rows, times=1):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        key = "string-value" if isinstance(value, str) else "value"
        return (
            f'<table:table-cell office:value-type="{kind}" office:{key}="{value}" '
            f'table:number-columns-repeated="{times}"/>'
        )

    start = f'<table:table-row table:number-rows-repeated="{times}">'
    body = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="One">{body}</table:table>',
        }
    )


@pytest.mark.parametrize(
    "content",
    [
        xlsx(Notes=[["Drawn by", "us"]], One=LINKS),
        xlsx('<dimension ref="A1:XFD1048576"/>', One=LINKS),
        gzip.compress(xlsx(One=LINKS)),
        ods(LINKS),
        (SAMPLES / "links.xls").read_bytes(),
    ],
    ids=["notes", "declared", "packed", "ods", "xls"],
)
def test_each_kind_of_workbook_under_any_name(write, content):
    assert links(load_network(write("book", content))) == READ


def test_one_workbook_holds_links_demands_and_other_tables(write):
    types = [["name", "capacity"], ["ryu", 5]]
    write("b.xlsx", xlsx(Demands=[["a", 7, 3]], Links=LINKS, Nodes=[[7, 2]], Types=types))
    network = load_network("b.xlsx", demands="b.xlsx")
    assert (links(network), network.demands) == (READ, (Flow("a", "7", 3),))
    assert load_node_values("b.xlsx", network) == {"7": 2}
    assert [kind.name for kind in load_controller_types("b.xlsx")] == ["ryu"]


def test_a_sheet_is_chosen_by_name_or_number(write):
    write("b.xlsx", xlsx(Old=[["x", "y"]], New=LINKS))
    with pytest.raises(InputError, match=r"which of the sheets Old, New\?.*--sheet"):
        load_network("b.xlsx")
    assert links(load_network("b.xlsx", sheet="new")) == links(load_network("b.xlsx#2")) == READ
    with pytest.raises(InputError, match='no sheet "Neww"; did you mean "New"'):
        load_network("b.xlsx#Neww")


def test_a_merged_cell_holds_for_each_of_its_rows(write):
    merged = '<mergeCells><mergeCell ref="A1:A2"/></mergeCells>'
    book = xlsx(after=merged, One=[["a", "b", 1], [None, "c", 2]])
    assert links(load_network(write("b.xlsx", book))) == [("a", "b", 1), ("a", "c", 2)]


FORMULA = cells([["a", "b"]]).replace("</row>", '<c r="C1"><f>2*5</f><v/></c></row>')
CORNERS = cells(LINKS) + '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: xlsx(One=[*LINKS, ["a", 7, "#N/A"]]), 'b#One line 4: the capacity .* not "#N/A"'),
        (lambda: xlsx(One=FORMULA), r'not "=2\*5"'),
        (lambda: xlsx(One=[]), "the workbook is empty"),
        (lambda: xlsx(One=CORNERS), "more than the limit of 2,000,000 cells"),
        (lambda: ods([[1]], times=2000), "more than the limit of 2,000,000 cells"),
        (lambda: xlsx(One=" " * 65 * 2**20), "unpacks to more than the limit of 64 MB"),
        (lambda: gzip.compress(bytes(2**20)) * 4000, "unpacks to more than the limit of 64 MB"),
        (lambda: gzip.compress(b"a,b\n" * 100)[:-9], "cut short"),
        (lambda: zipped({"n.csv": "a,b"}), "an archive"),
    ],
)
def test_a_bad_or_huge_file_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        load_network(write("b", content()))


@pytest.mark.parametrize("suffix", ["gml", "graphml", "txt", "xml", "json", "mn", "csv"])
def test_any_file_may_be_packed(write, suffix):
    plain = SAMPLES / f"alps.{suffix}"
    packed = write(f"{plain.name}.gz", gzip.compress(plain.read_bytes()))
    assert load_network(packed) == load_network(plain)


def test_a_plan_whose_name_ends_in_gz_is_saved_packed(tmp_path):
    save_plan(Plan(load_network("ring:3")), path := tmp_path / "plan.json.gz")
    assert gzip.decompress(path.read_bytes()).startswith(b"{")
    assert len(load_plan(path).network.links) == 3
