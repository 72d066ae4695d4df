import roma
import torch

import zoo
from zoo.body.rotations import about


def test_without_a_pelvis_sensor_it_estimates_the_pelvis_at_any_heading():
    model = zoo.create_model("linear", sensors="phone_watch_earbuds")
    data = zoo.create_datamodule("demo", subjects=6, takes=2, seconds=8).adapt_to(model)
    model.prepare(data)
    batch, turn = next(data.training_sequences()), about("y", torch.tensor(2.0))
    pose = model.estimate(turn @ batch.orientation[0], batch.acceleration[0] @ turn.T)
    pelvis = turn @ batch.rotations[0, :, 0]
    head = turn @ batch.orientation[0, :, model.needs.sensors.index("head")]
    errors = [roma.rotmat_geodesic_distance(guess, pelvis).mean() for guess in (pose.rotations[:, 0], head)]
    assert errors[0] < 0.7 * errors[1]
