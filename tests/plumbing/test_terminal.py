import re

from unbunch.plumbing.terminal import format_alert


def line(**alert):
    return re.sub(r"\x1b\[\d+m", "", format_alert({"time": "2024-06-25T08:00:05-03:00"} | alert))


def test_a_new_alert_stands_out_from_its_end():
    assert line(type="bunching", status="raised", text="Hi.") == "2024-06-25 08:00:05  BUNCHING          Hi."
    assert line(type="action", action="hold", status="withdrawn", text="Hi.").endswith(
        "hold withdrawn    Hi."
    )


def test_a_feed_s_text_can_t_command_the_terminal():
    assert line(type="new\a", text="Sé\x1b[2J\nx").endswith("NEW\\X07           Sé\\x1b[2J\\nx")
