from tests.support.chaos import Chaos
from tests.support.service import assert_same_alerts, committed_alerts, direct_alerts


def test_kills_a_broker_restart_a_join_a_freeze_and_a_leave_change_no_alert(broker, whole_day, tmp_path):
    events = whole_day[:6000]
    chaos = Chaos(broker, tmp_path, seed=5)

    chaos.run(events, ["kill", "kill", "restart_broker", "join", "freeze", "leave"])

    assert_same_alerts(committed_alerts(chaos.kafka), direct_alerts(events))
    restores = [entry for service in chaos.started for entry in service.logged("loaded snapshots")]
    assert any(entry["routes"] for entry in restores)
    assert any(entry["to_replay"] for entry in restores)
    assert not any(service.logged("not exact") for service in chaos.started)
