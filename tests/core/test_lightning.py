"""Entries under a plain Trainer, as a script or a notebook would use them."""

import copy
import pickle
from dataclasses import replace
from itertools import islice

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader

import zoo
from tests.runs import finished, started
from zoo.models.dip import DIP

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning", "ignore::FutureWarning:lightning")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


def demo(**options):
    return zoo.create_datamodule("demo", subjects=6, takes=1, seconds=2, **options)


def trainer(*callbacks, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    quiet["enable_checkpointing"] = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    return lightning.Trainer(accelerator="cpu", callbacks=list(callbacks), **quiet | options)


class Steps(lightning.Callback):
    """The rate of each step, and the batches."""

    def __init__(self):
        self.rates, self.batches = [], []

    def on_before_optimizer_step(self, trainer, model, optimizer):
        self.rates.append(optimizer.param_groups[0]["lr"])

    def on_train_batch_start(self, trainer, model, batch, index):
        self.batches.append(float(batch.acceleration.sum()))


def weights(model):
    return {key: value.clone() for key, value in model.state_dict().items()}


def own_loader(model, count=3):
    return DataLoader(list(islice(demo().adapt_to(model).train_dataloader(), count)), batch_size=None)


@pytest.mark.parametrize("name", zoo.list_models())
def test_every_entry_fits_validates_tests_stops_early_saves_and_reloads(name):
    model, data = zoo.create_model(name, "smoke"), demo()
    before, key = copy.deepcopy(model), f"val/{model.monitor}"
    best = ModelCheckpoint("checkpoints", monitor=key)
    run = trainer(best, EarlyStopping(key, min_delta=1e6, patience=1), max_epochs=9, limit_train_batches=2)
    run.fit(model, data)
    assert (run.current_epoch, run.global_step) == (2, 4)
    moved = [not torch.equal(*pair) for pair in zip(before.parameters(), model.parameters(), strict=True)]
    assert sum(moved) >= len(moved) / 2

    (validation,), (test,) = run.validate(model, data, verbose=False), run.test(model, data, verbose=False)
    assert np.isfinite(validation[key]) and validation[key] != test[f"test/{model.monitor}"]

    run.save_checkpoint("lightning.ckpt")
    zoo.save(model, "zoo.ckpt")
    for path in ("lightning.ckpt", "zoo.ckpt"):
        for loaded in (zoo.load(path), type(model).load_from_checkpoint(path)):
            assert (loaded.name, loaded.settings, loaded.recipe) == (name, model.settings, model.recipe)
            torch.testing.assert_close(weights(loaded), weights(model), atol=0, rtol=0)
    (again,) = trainer().validate(zoo.load(best.best_model_path), data, verbose=False)
    assert again[key] == pytest.approx(float(best.best_model_score))


@pytest.mark.parametrize("name", zoo.list_models())
def test_every_entry_trains_on_a_loader_of_ones_own(name):
    model = zoo.create_model(name, "smoke")
    loader, unfitted = own_loader(model, 2), dict(copy.deepcopy(model).named_buffers())
    run = trainer(max_epochs=1)
    run.fit(model, loader, loader)
    assert run.global_step == 2 and run.callback_metrics[f"val/{model.monitor}"].isfinite()
    for key, value in model.named_buffers():
        assert not key.endswith("standardise.std") or not torch.equal(value, unfitted[key])


@pytest.mark.parametrize(
    ("budget", "steps"),
    [({"max_steps": 8}, 8), ({"max_epochs": 3}, 9), ({"max_epochs": 4, "accumulate_grad_batches": 2}, 8)],
)
def test_the_schedule_spans_the_trainers_budget(budget, steps):
    model, seen = DIP(hidden=8), Steps()
    trainer(seen, **budget).fit(model, own_loader(model))
    assert seen.rates == pytest.approx(1e-3 * (1 + np.cos(np.pi * np.arange(steps) / steps)) / 2)


def test_without_a_known_end_the_rate_stays():
    class Stop(lightning.Callback):
        def on_train_epoch_end(self, trainer, model):
            trainer.should_stop = trainer.global_step >= 9

    model, seen = zoo.create_model("dip", "smoke"), Steps()
    trainer(seen, Stop(), max_epochs=-1).fit(model, own_loader(model))
    assert seen.rates == [3e-3] * 9


def test_loggers_get_the_settings_the_losses_and_the_rate():
    logger = CSVLogger("logs")
    run = trainer(LearningRateMonitor("step"), logger=logger, max_steps=2, log_every_n_steps=1)
    run.fit(zoo.create_model("transpose", "smoke", dropout=0.25), demo())
    assert {"train/loss", "train/leaves", "lr-AdamW/pg3"} <= set(logger.experiment.metrics_keys)
    assert logger.experiment.hparams["dropout"] == 0.25


@pytest.mark.parametrize("workers", [0, 1])
def test_every_step_has_another_batch_and_a_resumed_fit_goes_on_with_them(workers):
    def fit(*callbacks, **resume):
        lightning.seed_everything(3, verbose=False)
        model, seen = zoo.create_model("dip", "smoke", dropout=0.0), Steps()
        run = trainer(seen, *callbacks, max_epochs=3, limit_train_batches=2, limit_val_batches=0)
        run.fit(model, demo(workers=workers), **resume)
        return model, seen

    whole, seen = fit(ModelCheckpoint("kept", "{epoch}", save_top_k=-1))
    resumed, rest = fit(ckpt_path="kept/epoch=0.ckpt")
    assert len(set(seen.batches)) == 6 and (rest.batches, rest.rates) == (seen.batches[2:], seen.rates[2:])
    torch.testing.assert_close(weights(resumed), weights(whole))


def test_a_loader_taken_from_the_datamodule_has_new_batches_in_each_epoch():
    model, data, seen = zoo.create_model("dip", "smoke"), demo(), Steps()
    trainer().test(model, data, verbose=False)
    trainer(seen, max_epochs=2, limit_train_batches=2).fit(model, data.train_dataloader())
    assert len(set(seen.batches)) == 4


def test_a_trained_entry_keeps_its_statistics_and_an_untrained_one_gets_them():
    model = zoo.create_model("dip", "smoke")
    zoo.save(model, "untrained.ckpt")
    model = zoo.load("untrained.ckpt")
    trainer(max_steps=1).fit(model, demo())
    assert model.training and model.standardise.mean.abs().max() > 0.1
    zoo.save(model, "trained.ckpt")
    tuned = zoo.load("trained.ckpt")
    trainer(max_steps=1).fit(tuned, demo(seed=7))
    assert torch.equal(tuned.standardise.mean, model.standardise.mean)


def test_a_batch_of_ones_own_needs_only_readings_and_rotations():
    given = next(iter(demo().train_dataloader()))
    lengths = (16, 9, *given.lengths[2:])
    own = {key: getattr(given, key) for key in ("orientation", "acceleration", "rotations")}
    own["acceleration"][1, 9:] = 1e6
    model = zoo.create_model("a3gc", "smoke")
    trainer(max_steps=1).fit(model, DataLoader([zoo.Batch(**own, lengths=lengths)], batch_size=None))
    assert model.standardise.mean.abs().max() < 2  # the padding did not count
    with pytest.raises(zoo.UserError, match=r"gave a Tensor, but entries take a zoo\.Batch"):
        trainer(max_steps=1).fit(model, DataLoader(given.acceleration))
    with pytest.raises(zoo.UserError, match="use up an iterator"):
        trainer(max_steps=1).fit(zoo.create_model("dip", "smoke"), iter([given]))


@pytest.mark.parametrize(("clip", "largest"), [(None, 1.0), (0.01, 0.01)])
def test_the_trainers_clipping_replaces_the_recipes(clip, largest):
    model = zoo.create_model("dip", "smoke")
    trainer(max_steps=1, gradient_clip_val=clip, precision="bf16-mixed").fit(model, demo())
    norm = torch.cat([parameter.grad.flatten() for parameter in model.parameters()]).norm()
    assert norm == pytest.approx(largest, rel=1e-3)


def test_a_subclass_may_replace_lightnings_hooks():
    class Mine(DIP):
        def on_train_start(self):
            pass

        def validation_step(self, batch, batch_idx):
            self.log("val/loss", self.loss(batch), batch_size=1)

    model, seen = Mine(8), Steps()
    run = trainer(seen, max_steps=4)
    run.fit(model, demo())
    assert {"val/loss", "val/sip_deg"} <= set(run.callback_metrics) and seen.rates[2] == pytest.approx(5e-4)
    run.save_checkpoint("mine.ckpt")
    assert type(zoo.load("mine.ckpt")) is Mine and zoo.load("mine.ckpt").settings == {"hidden": 8}

    Mine.setup = lambda self, stage: None
    with pytest.raises(zoo.UserError, match=r"Call super\(\)\.setup"):
        trainer(max_steps=1).fit(Mine(8), demo())


def test_an_argument_that_is_not_data_is_never_silently_lost():
    class Wrapped(DIP):
        def __init__(self, activation=None):
            super().__init__(hidden=4)

    model = Wrapped(torch.nn.Tanh())
    with pytest.raises(zoo.UserError, match="cannot hold wrapped's argument activation"):
        zoo.save(model, "a.ckpt")
    run = trainer(max_steps=1)
    run.fit(model, demo())
    run.save_checkpoint("a.ckpt")
    with pytest.raises(zoo.UserError, match="load_from_checkpoint"):
        zoo.load("a.ckpt")
    loaded = Wrapped.load_from_checkpoint("a.ckpt", activation=torch.nn.Tanh())
    torch.testing.assert_close(weights(loaded), weights(model))


def test_one_datamodule_serves_one_entry_after_another():
    data, model = demo(), zoo.create_model("dip", "smoke")
    model.recipe = replace(model.recipe, batch=3, frames=5)
    assert next(iter(data.adapt_to(model).train_dataloader())).acceleration.shape == (3, 5, 6, 3)
    batch = next(iter(data.adapt_to(zoo.create_model("kinefuse", "smoke")).train_dataloader()))
    assert batch.views is not None and len(batch.graph.sensor_index) == 8
    assert data.adapt_to(zoo.create_model("livepose", "smoke")).augment.noise == 1
    assert demo(augment={"noise": 0}).adapt_to(zoo.create_model("livepose", "smoke")).augment.speed == 1.25
    (poses,) = trainer().predict(model, data)
    assert poses.joints.shape[1:] == (data.clips("test")[0][1].length, 24, 3)
    assert len(pickle.dumps(data.val_dataloader().dataset)) < len(pickle.dumps(data.body)) + 50_000


def test_each_test_set_is_scored_apart(tmp_path):
    parts = {"demo": {"subjects": 6, "takes": 1, "seconds": 2}}
    parts["other"] = {**parts["demo"], "_target_": "zoo.data.sources.demo.Demo", "seed": 1}
    data = zoo.create_datamodule("mixture", root=tmp_path / "${odd}", test=["demo", "other"], parts=parts)
    scores = trainer().test(zoo.load("livepose"), data, verbose=False)[0]
    (alone,) = trainer().test(zoo.load("livepose"), demo(seed=1), verbose=False)
    assert scores["test/sip_deg"] != scores["test_other/sip_deg"] == alone["test/sip_deg"]
    with pytest.raises(zoo.UserError, match="no data to train"):
        trainer().fit(zoo.load("livepose"), data)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dmeo", {}, "Did you mean demo"),
        ("demo", {"subjcts": 3}, "Did you mean subjects"),
        ("mixture", {"tset": "cmu"}, "Did you mean test"),
        ("folder", {}, "needs the option root="),
        ("demo", {"augment": {"miror": True}}, "Did you mean mirror"),
    ],
)
def test_a_mistake_in_a_datamodules_options_is_named(name, options, message):
    with pytest.raises(zoo.UserError, match=message):
        zoo.create_datamodule(name, **options)


def test_lightnings_own_ddp_scores_each_clip_once(tmp_path):
    (tmp_path / "script.py").write_text(
        "import lightning, zoo\n"
        "model = zoo.create_model('dip', 'smoke')\n"
        "data = zoo.create_datamodule(subjects=6, takes=1, seconds=2)\n"
        "run = lightning.Trainer(accelerator='cpu', devices=2, strategy='ddp', max_epochs=1, logger=False)\n"
        "run.fit(model, data)\n"
        "run.save_checkpoint('ddp.ckpt')\n"
        "open(f'rank{run.global_rank}', 'w').write(f'{run.global_step} {model.scores[\"sip_deg\"]}')\n"
    )
    with started("script.py", GLOO_SOCKET_IFNAME="lo", MASTER_ADDR="127.0.0.1") as process:
        finished(process)
    steps, score = (tmp_path / "rank0").read_text().split()
    model, data = zoo.load("ddp.ckpt"), demo()
    (alone,) = trainer().validate(model, data, verbose=False)
    assert float(score) == pytest.approx(alone["val/sip_deg"], rel=1e-5)
    assert int(steps) == pytest.approx(len(data.train_dataloader()) / 2, abs=0.5)


def test_readings_of_other_sensors_are_refused():
    model = zoo.create_model("dip", "smoke")
    batch = next(iter(own_loader(model, 1)))
    loader = DataLoader([replace(batch, sensors=batch.sensors[::-1])], batch_size=None)
    for run in (trainer(max_steps=1).fit, trainer().validate):
        with pytest.raises(zoo.UserError, match="in that order"):
            run(model, loader)


def test_an_empty_parameter_group_keeps_the_numbers_of_the_others():
    class Groups(DIP):
        def parameter_groups(self):
            return [[], list(self.parameters())]

        def rate(self, step, group):
            return (0.5, 0.25)[group]

    run = trainer(max_steps=1)
    run.fit(Groups(4), demo())
    assert [group["lr"] for group in run.optimizers[0].param_groups if group["params"]] == [0.25]


def test_the_monitored_score_is_logged_whatever_its_name():
    model = DIP(4)
    trainer().validate(model, demo(), verbose=False)
    model.monitor = next(key for key in model.scores if "/" in key)
    (scores,) = trainer().validate(model, demo(), verbose=False)
    assert scores[f"val/{model.monitor}"] == pytest.approx(model.scores[model.monitor])


def test_arguments_without_names_are_not_saved_under_wrong_ones():
    class Passing(DIP):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)

    with pytest.raises(zoo.UserError, match=r"argument \*args.*by name"):
        zoo.save(Passing(4), "a.ckpt")
    zoo.save(Passing(hidden=4), "a.ckpt")
    assert zoo.load("a.ckpt").settings == {"hidden": 4}


def test_lightnings_loader_leaves_an_untrained_entry_to_be_prepared():
    zoo.save(DIP(4), "untrained.ckpt")
    model = DIP.load_from_checkpoint("untrained.ckpt")
    trainer(max_steps=1).fit(model, demo())
    assert model.standardise.mean.abs().max() > 0.1


def test_a_fit_resumed_on_other_data_remembers_both():
    first, second, run = DIP(4), DIP(4), trainer(max_steps=1)
    run.fit(first, demo())
    first.about["people"] = ["somebody"]
    run.save_checkpoint("a.ckpt")
    data = demo(seed=7)
    trainer(max_steps=2).fit(second, data, ckpt_path="a.ckpt")
    assert set(second.about["people"]) == {"somebody", *data.trained_people()}
    assert second.about["training_fingerprint"] != first.about["training_fingerprint"]
