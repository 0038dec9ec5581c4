from unbunch.engine import bound_for
from unbunch_replay.report.names import stop_labels


def test_a_long_name_keeps_the_part_that_tells_its_stop_apart():
    names = [
        "Georgia Av NW+Kennedy St NW",
        "Georgia Av NW+Kansas Av NW",
        "Silver Spring Transit Center",
        "Zoo",
    ]
    assert stop_labels(names, 18) == ["…Kennedy St NW", "…Kansas Av NW", "Silver Spring Tra…", "Zoo"]


def test_names_that_differ_only_at_their_ends_keep_their_ends():
    assert stop_labels(["Universitätsklinikum Nord", "Universitätsklinikum Süd"], 10) == [
        "…ikum Nord",
        "…nikum Süd",
    ]


def test_a_headsign_with_its_own_to_gets_no_second():
    assert [bound_for("North to Woodley Park"), bound_for("Toronto")] == [
        "North to Woodley Park",
        "to Toronto",
    ]
