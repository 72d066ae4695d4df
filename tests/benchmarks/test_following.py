from zoo.benchmarks import following
from zoo.data.sources.demo import Demo


def test_speed_is_measured_up_to_the_limits(monkeypatch):
    monkeypatch.setattr(following, "MAX_CAMERAS", 20)
    monkeypatch.setattr(following, "MAX_PEOPLE", 7)
    rows = following.speed(seconds=1)
    assert rows["20 cameras, 7 people, one frame"]["at most"] == 7
    assert rows["5 cameras, 4 people"]["detections a view"] > rows["5 cameras, 1 person"]["detections a view"]


def test_every_trial_of_identity_has_one_outcome(monkeypatch):
    monkeypatch.setattr(following, "Cmu", lambda root: Demo(subjects=5, takes=1, seconds=8))
    monkeypatch.setattr(following, "SCENES", {3: 1})
    monkeypatch.setattr(following, "_SECONDS", 6)
    counts = {name: row["3 cameras"] for name, row in following.identity("").items()}
    assert counts["people"] == 2
    assert sum(count for name, count in counts.items() if name.startswith("wearer absent")) == 1
