import io

from rich.console import Console

from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable


def test_a_narrow_console_breaks_no_number_and_hides_no_column():
    numbers = [0.00125 + place for place in range(12)]
    columns = [ReportColumn(f"setting_{place}", f"setting_{place}", ".5f") for place in range(12)]
    console = Console(file=io.StringIO(), width=40)
    ReportTable(
        "", [ReportColumn("method", "Method"), *columns], [["local-search", *numbers]]
    ).print_to(console)
    rows = [line.split() for line in console.file.getvalue().splitlines()]
    assert ["local-search", *(f"{number:.5f}" for number in numbers)] in rows


def test_a_narrow_console_keeps_a_short_phrase_on_one_line():
    columns = [ReportColumn("method", "Method"), ReportColumn("against", "Against")]
    console = Console(file=io.StringIO(), width=24)
    ReportTable("", columns, [["local-search", "best tree found"]]).print_to(console)
    assert "best tree found" in console.file.getvalue()
