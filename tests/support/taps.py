"""A simulated day as a fare box would record it."""

from datetime import UTC, datetime

from unbunch_replay.simulator.line import BOARDING_S


def fare_taps(day):
    """One row of TIDES `fare_transactions` for each boarding. A stop's first tap is 3 s after the arrival."""
    for call in day.calls:
        visit = day.row(call)
        step_s = min(BOARDING_S, (call.departure_s - call.arrival_s) / max(call.boardings, 1))
        for rider in range(1, call.boardings + 1):
            tapped = datetime.fromtimestamp(visit["arrival_time"] + round(rider * step_s), UTC)
            yield {
                "transaction_id": f"{day.service_date}-{visit['trip_id']}-{call.stop}-{rider}",
                "service_date": visit["service_date"],
                "event_timestamp": tapped.isoformat(),
                "amount": 2.0,
                "fare_action": "Enter",
                "fare_capped": False,
                "trip_id_performed": visit["trip_id"],
                "trip_stop_sequence": visit["stop_sequence"],
                "vehicle_id": visit["vehicle_id"],
                "stop_id": visit["stop_id"],
                "num_riders": 1,
            }
