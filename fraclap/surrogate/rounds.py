"""The rounds of a solve: walk, train, and estimate the error."""

import dataclasses
import math
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from fraclap.checks import MAX_WALKS
from fraclap.errors import InputError
from fraclap.monitor import Monitor
from fraclap.surrogate import sizes
from fraclap.surrogate.networks.perceptrons import GatedPerceptron, widened
from fraclap.surrogate.networks.scaling import layer_widths, new_network
from fraclap.surrogate.networks.symmetry import all_directions, find_directions
from fraclap.surrogate.result.error_interval import ErrorEstimate
from fraclap.surrogate.result.solution import History
from fraclap.surrogate.settings import Network, Trainer
from fraclap.surrogate.storage.fingerprint import digest, problem_digest
from fraclap.surrogate.targets.data_module import TargetsDataModule
from fraclap.surrogate.targets.shards import ShardStore
from fraclap.surrogate.training.assessment import assess
from fraclap.surrogate.training.fitting import fit
from fraclap.surrogate.training.levenberg_marquardt import MOST_PARAMETERS
from fraclap.surrogate.training.lightning_module import SurrogateModule
from fraclap.walk.runner import Walks
from fraclap.walk.settings import Sampler
from fraclap.walk.uniforms import Purpose, stream_key

# Two replicates are the fewest that give a variance, and leave Sobol's runs longest.
_REPLICATES = 2
_WIDENING = 1.3
_WIDEST = 64


class Solver:
    """Each call of `round` adds targets, trains on all of them, and measures the error with fresh walks."""

    def __init__(
        self,
        walks: Walks,
        seed: int,
        network: Network,
        trainer: Trainer,
        monitor: Monitor,
        targets: Path | None,
        checkpoints: Path | None,
    ) -> None:
        start, problem = time.perf_counter(), walks.problem
        self._problem, self._seed, self._monitor, self._checkpoints = problem, seed, monitor, checkpoints
        identity = problem_digest(problem) if targets else ""
        self._store = ShardStore(walks, targets, identity)
        # The default walk judges every method, so that a biased sampler cannot vouch for itself.
        self.judge = Walks(problem, Sampler(threads=walks.sampler.threads), walks.client)
        self._side_store = ShardStore(self.judge, targets, identity)

        rng = np.random.default_rng(stream_key(seed, Purpose.PLANNING, 0))
        self._found = find_directions(problem, sizes.MOST_DIRECTIONS, rng)
        self._directions = (
            self._found if network.use_symmetry else all_directions(problem.d, sizes.MOST_DIRECTIONS, rng)
        )
        self._settings, self._trainer = network, sizes.completed_trainer(trainer, self._directions)
        self._widths = layer_widths(problem, network, network.width or sizes.WIDTH, self._directions)
        if self._trainer.lm_steps and _parameter_count(self._widths) > MOST_PARAMETERS:
            raise InputError(
                f"the network has {_parameter_count(self._widths):,} parameters, and Levenberg–Marquardt "
                f"takes {MOST_PARAMETERS:,} at most: lower network.width or network.depth, "
                "or set trainer.lm_steps=0"
            )
        validates = bool(self._trainer.lm_steps)
        self._data = TargetsDataModule(
            self._store, self._found, seed, monitor, validates, network.boundary_aware
        )
        self._generator = torch.Generator().manual_seed(stream_key(seed, Purpose.PLANNING, 1) >> 1)
        self._network: GatedPerceptron | None = None
        self._steps = self._M = 0
        self._seconds_planning = time.perf_counter() - start
        self._seconds_training = self._seconds_error = 0.0

    def first_sizes(self, M: int | None, P: int | None, noise_aim: float) -> tuple[int, int]:
        start, domain = time.perf_counter(), self._problem.domain
        P = P or sizes.default_points(self._found)
        if M is None:
            rng = np.random.default_rng(stream_key(self._seed, Purpose.PLANNING, 2))
            points = domain.sample_evaluation(sizes.PILOT_POINTS, rng)
            replication = self._store.walks.replication(sizes.pilot_walks(self._problem), _REPLICATES)
            pilot = self._store.targets(
                points[domain.contains(points)], replication, stream_key(self._seed, Purpose.PLANNING, 3)
            )
            M = sizes.default_walks(self._problem, P, pilot, replication.walks, noise_aim)
        self._seconds_planning += time.perf_counter() - start
        return M, P

    def next_sizes(self) -> tuple[int, int]:
        """About four times the walks: as many points again while they fit, the rest from M."""
        have = self._data.point_count
        P = min(have, max(sizes.most_points(self._problem.d) - have, have // 8))
        return min(2 ** round(math.log2(max(3 * self._data.walk_count / P, 2))), MAX_WALKS), P

    def round(self, M: int, P: int, seconds: float = math.inf) -> tuple[GatedPerceptron, ErrorEstimate]:
        """Within `seconds`: each stage is cut short once it has used its share."""
        start = time.monotonic()
        replication = self._store.walks.replication(M, _REPLICATES)
        self._M = replication.walks
        self._data.request(P, replication, start + 0.45 * seconds)
        # The network is scaled to the targets, so they are built before Lightning would ask for them.
        self._data.setup("fit")
        training_start = time.perf_counter()
        network = self._train(start + 0.8 * seconds)
        error_start = time.perf_counter()
        error = assess(network, self._data, self._side_store, self._seed, self._monitor, start + seconds)
        self._seconds_training += error_start - training_start
        self._seconds_error += time.perf_counter() - error_start
        return network, error

    def history(self, network: GatedPerceptron, stopped_by: str | None) -> History:
        return History(
            M=self._M,
            P=self._data.point_count,
            parameters=network.parameter_count,
            seconds_sampling=self._seconds_planning + self._data.seconds,
            seconds_training=self._seconds_training,
            seconds_error=self._seconds_error,
            shards_built=self._store.built,
            shards_reused=self._store.reused,
            stopped_by=stopped_by,
        )

    def _train(self, deadline: float) -> GatedPerceptron:
        problem, rows = self._problem, self._data.training
        if self._network is None:
            network = new_network(
                problem, self._settings, self._widths, self._directions, rows, self._generator
            )
        else:
            width = self._settings.width or min(round(_WIDENING * self._network.widths[1]), _WIDEST)
            wider = layer_widths(problem, self._settings, width, self._directions)
            width = width if _parameter_count(wider) <= MOST_PARAMETERS else self._network.widths[1]
            network = widened(self._network, width, problem.d, self._generator)
        midpoint = torch.from_numpy(problem.domain.midpoint)
        module = SurrogateModule(
            network, self._trainer, self._data.validation, midpoint, self._monitor, self._steps, deadline
        )
        checkpoint = None
        if self._checkpoints:
            tensors = [tensor.detach().numpy() for tensor in (*rows, *network.parameters())]
            settings = dataclasses.replace(self._trainer, accelerator="")
            checkpoint = self._checkpoints / f"{digest(tensors, self._settings, settings, self._seed)}.ckpt"
        fit(module, self._data, self._trainer.accelerator, checkpoint)
        self._network, self._steps = network, self._steps + module.steps_done
        return network


def _parameter_count(widths: list[int]) -> int:
    return sum((before + 1) * after for before, after in pairwise(widths))
