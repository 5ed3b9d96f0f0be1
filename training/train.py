"""Fit the network of refine="learned" to random scans, which are made as it goes.

    pip install torch
    python training/train.py MINUTES OUTPUT [EARLIER_WEIGHTS]

The package reads its weights from src/napari_mart/refine/weights.npz. Each core makes its own scans
and updates the one set of weights without waiting for the others, so no two runs are alike.

Each round is trained by itself. A gradient through the fit to the data is of no use, since a few
steps of conjugate gradients leave it wrong by orders of magnitude.
"""

import contextlib
import math
import os
import sys
import time
import warnings

import numpy as np
import torch
from problems import Problem
from torch.nn import functional

from napari_mart import InputError
from napari_mart.refine import network
from napari_mart.refine.network import Belief

POOL = 250  # problems under way on each core, so that a step seldom meets one that the last did
BATCHES, PIXELS, MOST = 2, 2**16, 8  # in a step, in a batch, and pictures in a batch
GOOD_ENOUGH = 0.015  # an error below which little more is to be gained
RATE = 1.1e-3  # from scratch. Earlier weights go on at half of it.
KEPT = 1 / 3  # of those in the end, since a mean of two is steadier on real scans than the later

if not (HALVED := torch.cpu.get_capabilities().get("avx512_bf16", False)):
    torch.Tensor.bfloat16 = torch.Tensor.float  # which is then quicker. Muon has no option for it.


class Network(dict):
    """The weights by name. A layer gets its own when it is first used."""

    def layer(self, name, x, channels, side=1, shift=None):
        """Do what `network.Layer` describes."""
        if name not in self:
            count = side * side * x.shape[-1]
            gain = 0.1 if ".out" in name else 0.4 if ".facts" in name or "unfold" in name else 1.2
            self[name] = torch.randn(channels, count) * gain / count**0.5
            self[f"{name}.bias"] = torch.zeros(channels)
        weights, bias = self[name], self[f"{name}.bias"]
        if side == 1:
            x = functional.linear(x, weights, bias)
        else:
            weights = weights.bfloat16().view(channels, side, side, -1).permute(0, 3, 1, 2)
            x = torch.conv2d(x.permute(0, 3, 1, 2), weights, bias, padding=side // 2)
            x = x.permute(0, 2, 3, 1)
        return x if shift is None else functional.leaky_relu_(x + shift, network.LEAK)

    def one_round(self, problems, turns):
        """Do as `trained.one_round` for square `problems`, of which it sees a mirror image."""
        belief = Belief(*map(together, zip(*(one.belief for one in problems), strict=True)))
        fitted = together(one.evidence.fitted(one.belief) for one in problems)
        drafts = together((one.evidence.drafts for one in problems), 1)
        free = together(one.evidence.free for one in problems)
        facts = together(one.evidence.facts(one.belief, one.taken) for one in problems)
        # The first two facts are the cosine and the sine of twice an angle.
        mirrored, size = [axis for axis in (-1, -2) if turns[axis]], fitted.shape[-1]
        facts[:, :2] *= torch.tensor([(-1) ** int(turns[0]), (-1) ** len(mirrored)])
        inputs = network.shown(belief, fitted, drafts, free, torch).bfloat16().flip(mirrored)
        inputs = functional.pad(
            inputs.mT if turns[0] else inputs, (0, -size % network.MULTIPLE) * 2
        )
        with torch.autocast("cpu", enabled=HALVED):
            outputs = network.u_net(self.layer, inputs, facts, torch)[..., :size, :size]
        outputs = (outputs.mT if turns[0] else outputs).contiguous().flip(mirrored).float()
        return network.believed(outputs, belief, fitted, drafts, torch), free

    def save(self, path):
        """Write the weights, in half precision."""
        np.savez_compressed(path, **{name: x.detach().half().numpy() for name, x in self.items()})


def together(arrays, axis=0):
    """Return the `arrays` as one tensor."""
    return torch.from_numpy(np.stack(list(arrays), axis))


def error_of(mean, truth):
    """Return the logarithm of each picture's error."""
    return (((mean - truth) ** 2).sum((1, 2)) / (truth**2).sum((1, 2)) + GOOD_ENOUGH**2).log() / 2


def doubt_of(squares, spread, free):
    """Return what teaches the `spread` to match the errors' `squares`, by pixel and in all."""
    variance = spread**2
    by_pixel = (9 * torch.log1p(squares / variance / 6) + variance.log()) * free  # Student's t
    in_all = ((variance * free).sum((1, 2)) / (squares.sum((1, 2)) + 1e-3)).log() ** 2
    return 0.06 * by_pixel.sum((1, 2)) / free.sum((1, 2)) + 0.03 * in_all


def learn(net, pool, rng):
    """Take a round of some problems of one size. Return how far the new ones' errors fell."""
    shape = pool[rng.integers(len(pool))].truth.shape
    alike = [one for one in pool if one.truth.shape == shape]
    count = min(max(PIXELS // math.prod(shape), 1), MOST, len(alike))
    problems = [alike[k] for k in rng.choice(len(alike), count, replace=False)]
    (mean, spread), free = net.one_round(problems, rng.random(3) < 0.5)
    truth = together(one.truth for one in problems)
    limited = torch.minimum(mean.relu(), torch.tensor([[[one.evidence.upper]] for one in problems]))
    # Beyond its limits a pixel still counts a little, or it might never come back.
    errors = error_of((limited + 0.2 * (mean - limited)) * free, truth)
    doubt = doubt_of((limited.detach() - truth) ** 2 * free, spread, free)
    ((errors + doubt).sum() / count**0.5).backward()
    gains = errors.detach() - error_of(together(one.evidence.drafts[-1] for one in problems), truth)
    gains = [gain for gain, one in zip(gains, problems, strict=True) if one.taken > one.passes == 0]
    for one, *belief in zip(problems, mean.detach().numpy(), spread.detach().numpy(), strict=True):
        if not one.advance(Belief(*belief)):
            pool.remove(one)
    return gains


def work(rank, shared, rate, seconds, output):
    """Train the `shared` weights for so many `seconds`."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    warnings.simplefilter("ignore")
    net = Network({name: weights.detach().requires_grad_() for name, weights in shared.items()})
    square = [one for name, one in net.items() if one.ndim == 2 and "facts" not in name]
    rest = [one for name, one in net.items() if one.ndim == 1 or "facts" in name]
    optimisers = [
        torch.optim.Muon(square, rate, 0.1, 0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, rate, (0.9, 0.98), weight_decay=0, fused=True),
    ]
    rng, pool, gains, steps = np.random.default_rng(), [], [], 0
    began = saved = time.monotonic()
    while (done := (time.monotonic() - began) / seconds) < 1:
        if len(pool) < min(40 + steps // 2, POOL):
            with contextlib.suppress(InputError):  # as when noise leaves nothing of a speck
                pool.append(Problem(rng))
            continue
        for _ in range(BATCHES):
            gains += learn(net, pool, rng)
        finite, steps = torch.nn.utils.clip_grad_norm_(net.values(), 1).isfinite(), steps + 1
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min(steps / 30, 1 - done)
            if finite:
                optimiser.step()
            optimiser.zero_grad()
        if rank == 0 and time.monotonic() > saved + 120:
            print(f"Step {steps}: {math.exp(np.mean(gains)):.3f} × the error of edges", flush=True)
            saved, gains = time.monotonic(), []
            net.save(output)


def main(minutes, output, earlier=None):
    """Train on all cores."""
    stored = np.load(earlier) if earlier else {}
    net = Network({name: torch.from_numpy(one).float() for name, one in stored.items()})
    net.one_round([Problem(np.random.default_rng(0))], [False] * 3)
    shared = {name: weights.share_memory_() for name, weights in net.items()}
    rate = RATE / 2 if earlier else RATE
    torch.multiprocessing.spawn(work, (shared, rate, 60 * float(minutes), output), os.cpu_count())
    for name, weights in stored.items():
        net[name].lerp_(torch.from_numpy(weights).float(), KEPT)
    net.save(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
