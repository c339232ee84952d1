"""Tell a table's true rows from what stands among them, and mend those that were typed amiss."""

import re
from collections import Counter
from collections.abc import Container, Sequence

from netmodel._cells import SHEET_ERROR, Lines, Row, shape
from netmodel._quantities import as_whole, looks_numeric

TOTAL = re.compile(r"(?i)((grand )?totals?|sum):?")


class Body:
    """The rows after any header. `ends` are the positions of the names, and `names` the known ones.

    A name that comes again is the best sign that a doubtful row is a true one.
    """

    def __init__(
        self, lines: Lines, rows: list[Row], ends: Sequence[int], names: Container[str]
    ) -> None:
        self.rows = [row for row in rows if not lines.is_comment(row.line)]
        self.notes: list[str] = []
        self._comments = [row for row in rows if lines.is_comment(row.line)]
        self._lines, self._ends, self._names = lines, ends, names
        self._uses = Counter(name for row in self.rows for name in self._ends_of(row.cells))
        shapes = Counter(shape(row.cells) for row in self.rows[:1000] if any(row.cells[1:]))
        self._usual = max(shapes, key=lambda x: (shapes[x], x[-1]), default=())

    def take_marked_names(self) -> None:
        """`#2 Dock` starts a row if another row has that name."""
        for row in self._comments:
            first, *others = row.cells
            if first in self._names or (self._uses[first] and any(others)):
                self.rows.append(row)
            elif (
                re.match(r"[#%]\w", first)
                and shape(row.cells)[1:] == self._usual[1:]
                and not self._is_known(first[1:])
                and any(map(self._is_known, others[:1]))
            ):
                self.notes.append(
                    f'line {row.line} is a comment; if "{first}" is a name, put it in quotes'
                )
        self.rows.sort()

    def split_again(self, delimiter: str) -> None:
        """Rows that have another delimiter than the rest."""
        self._split_last_number()
        others = re.compile("[" + "\t;|, ".replace(delimiter, "") + "]")
        for position, row in enumerate(self.rows):
            inner = others.findall("".join(self._ends_of(row.cells)))
            if not inner or '"' in self._lines.text[row.line - 1]:
                continue
            for marks in ("\t;|", "\t;|,", "\t;| ", "\t;|, "):
                cells = [x for cell in row.cells for x in re.split(f" *[{marks}] *", cell)]
                if self._is_better(cells, row, is_plain=position > 0 and " " not in inner):
                    self.rows[position] = Row(row.line, cells)
                    self.notes.append(f"line {row.line} has other delimiters than the rest")
                    break

    def _split_last_number(self) -> None:
        """Where every row is like `a,b 100`, and only without the numbers do the names meet."""
        if self._usual != (False, False) and self._usual != (True, False):
            return
        rows = [Row(line, [cells[0], *cells[-1].rsplit(" ", 1)]) for line, cells in self.rows]
        if all(len(row.cells) == 2 for row in self.rows) and all(
            shape(x.cells)[2:] == (True,) for x in rows
        ):
            starts = {row.cells[0] for row in rows}
            before, after = ([x.cells[1] in starts for x in table] for table in (self.rows, rows))
            if any(after) and not any(before):
                self.rows = rows
                self.notes.append("has a space before the last number of each row")

    def _is_better(self, cells: list[str], row: Row, *, is_plain: bool) -> bool:
        before, after = (
            sum(self._is_known(name, row) for name in self._ends_of(x)) for x in (row.cells, cells)
        )
        if shape(cells) == self._usual != shape(row.cells):
            return after > before or (is_plain and after == before < len(self._ends))
        return before < after == len(self._ends) and all(shape(cells[len(self._ends) :]))

    def drop_title(self) -> list[Row]:
        """Take the rows before the first true one, of a table without a header."""
        count = 0
        while count < len(self.rows) - 1 and self._is_title(self.rows[count]):
            count += 1
        titles, self.rows = self.rows[:count], self.rows[count:]
        return titles

    def _is_title(self, row: Row) -> bool:
        first, *others = row.cells
        if not any(others):
            return first not in self._names or first == str(len(self.rows) - 1)
        if not first or any(self._is_known(cell, row) for cell in row.cells):
            return False
        words = [cell for cell in row.cells if cell and not re.match(r"[-+.]?[\d{]", cell)]
        is_sentence = len(words) > 2 and len(row.cells) != len(self._usual)
        has_unit = bool(re.search(r"(?i)\bin [kmgt]?b\w*(/s|ps)", " ".join(words)))
        return (
            is_sentence or has_unit or (first.endswith(":") and self.rows[-1].cells[0][-1:] != ":")
        )

    def drop_total(self) -> None:
        last = self.rows[-1] if len(self.rows) > 1 else Row(0, [])
        word = next(filter(None, last.cells), "")
        is_sum = all(looks_numeric(x) for x in last.cells if x and x != word)
        if TOTAL.fullmatch(word) and is_sum and not self._is_known(word, last):
            self.notes.append(f"line {self.rows.pop().line} is a total, and is left out")

    def drop_counts(self, advice: str) -> None:
        """A first line that counts the nodes and the rows, as `4 5`, or Matrix Market's `4 4 5`.

        `advice` says how to settle a doubt, with {} for the line.
        """
        if len(self.rows) < 3:
            return
        first, *rest = self.rows
        advice = advice.format(first.line)
        cells = [cell for cell in first.cells if cell]
        if not all(re.fullmatch("[0-9]{1,9}", x) for x in cells):
            return
        if len(cells) != 2 and (len(cells) != 3 or cells[0] != cells[1]):
            return
        nodes = {name for row in rest for name in row.cells[:2]}
        pairs = len({frozenset(row.cells[:2]) for row in rest})
        one, other = int(cells[0]), int(cells[-1])
        is_exact = any(
            n == len(nodes) and m in (len(rest), pairs) for n, m in ((one, other), (other, one))
        )
        is_apart = all(sum(map(bool, row.cells)) != len(cells) for row in rest)
        is_strange = not any(map(str.isdecimal, nodes))
        is_link = cells[0] != cells[1] and all(self._is_known(x, first) for x in cells[:2])
        # Nodes without a link are counted too, and then the highest number bounds the others.
        fits = other == len(rest) and one >= len(nodes)
        fits &= all(len(x) < 10 and int(x) <= one for x in nodes if x.isdecimal())
        if (is_exact and not is_link) or ((is_exact or fits) and (is_apart or is_strange)):
            self.notes.append(f"line {first.line} counts the nodes and the rows, and is left out")
            del self.rows[0]
        elif is_exact or (fits and cells[1] not in nodes) or (is_strange and not self._names):
            problem = f'is "{" ".join(cells)}" a row, or does it count the nodes and the rows?'
            raise self._lines.source.error(first.line, f"{problem} {advice}")
        elif fits:
            self.notes.append(f"line {first.line} may be a count, but is read as a row. {advice}")

    def tidy_numbers(self) -> None:
        """NumPy and pandas write node 1 as `1.0` or `1e+00`."""
        whole = {name: as_whole(name) for name in self._uses if name not in self._names}
        if any(x != name for name, x in whole.items()) and all(map(str.isdecimal, whole.values())):
            for _, cells in self.rows:
                for position in (n for n in self._ends if n < len(cells)):
                    cells[position] = whole.get(cells[position], cells[position])

    def refuse_sheet_errors(self) -> None:
        for row in self.rows:
            for name in filter(SHEET_ERROR.fullmatch, self._ends_of(row.cells)):
                problem = f"a spreadsheet's error, {name}, stands for a name"
                raise self._lines.source.error(row.line, problem)

    def _ends_of(self, cells: list[str]) -> list[str]:
        return [cells[n] for n in self._ends if n < len(cells) and cells[n]]

    def _is_known(self, name: str, but_for: Row | None = None) -> bool:
        if self._names:
            return name in self._names
        return self._uses[name] > (self._ends_of(but_for.cells).count(name) if but_for else 0)
