"""The attacks on the built-in protocols: the best guess that each piece of evidence allows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hushmean.privacy.guessing import Guesser, Reading
from hushmean.privacy.leak import HEARD, TRACED, UNHEARD
from hushmean.privacy.observers import MOST_TRACED, blend
from hushmean.privacy.scene import Scene
from hushmean.privacy.view import View
from hushmean.protocol.disclosure import is_standard
from hushmean.types import Floats, Indices

_READINGS_USED = 32  # at ϱ = 0.9 the noisier ones hold a thousandth of the information


def best_guesses(view: View, epsilon: float) -> Floats:
    """Targets × trials. With one node heard this is the guess from one broadcast, with its
    neighbours the paper's noise-sum attack, and with all of them the global linear attack.
    """
    attack = _Attack(view)
    return np.array([attack.guess(target, epsilon) for target in view.post.targets.tolist()])


def guesses_from_sums(
    scene: Scene, sums: Floats, targets: Indices, guesser: Guesser, middle: float, epsilon: float
) -> Floats:
    """Under exact: a group's sum less the middle of the range for each peer."""
    rest = sums[scene.group[targets]] - (scene.group_size[targets, None] - 1) * middle
    return guesser.window([], Reading(rest, 1.0), epsilon)


@dataclass(frozen=True, eq=False)
class _Attack:
    view: View

    @property
    def scene(self) -> Scene:
        return self.view.post.scene

    @cached_property
    def guesser(self) -> Guesser:
        leak, bounds = self.scene.leak, self.view.post.bounds
        if leak.width == math.inf:
            return Guesser(leak.law)
        return Guesser(leak.law, float(bounds.low[0]), float(bounds.high[0]))

    @cached_property
    def first(self) -> Reading:
        return Reading(self.view.messages[0], self.scene.leak.first[0])

    @cached_property
    def later(self) -> list[Reading]:
        """Readings of x + S at the traced nodes, less the masks that the coalition holds."""
        leak, post = self.scene.leak, self.view.post
        if not leak.later or not leak.first[0]:
            return []
        rounds = len(leak.later) + 1 if all(leak.later) else post.noisy_rounds
        sums = self.view.readings(rounds, leak.carry)[-len(leak.later) :]
        known = self.view.known_masks(post.traced)
        sharpest = np.argsort(leak.later)[:_READINGS_USED]
        return [Reading(sums[k] - known, leak.later[k]) for k in sharpest]

    @cached_property
    def means(self) -> Floats:
        """Each heard node's expected value, from its first message."""
        return self.guesser.mean([self.first])

    @cached_property
    def rows(self) -> Indices:
        """Where the traced nodes are among the heard."""
        return np.searchsorted(self.view.post.heard, self.view.post.traced)

    @cached_property
    def surprises(self) -> Floats:
        """x + S less the expected x, at the traced nodes."""
        return Guesser(self.scene.leak.law).mean(self.later) - self.means[self.rows]

    @cached_property
    def sharper_means(self) -> Floats:
        """`means`, with the later readings too. Masks cancel in a group's sum of these."""
        means = self.means.copy()
        if self.later and self.scene.leak.mask:
            own = self.scene.leak.levels[HEARD].variance
            means[self.rows] += self.surprises * own / (own + self.scene.leak.residue)
        elif self.later:
            first = Reading(self.first.numbers[self.rows], self.first.scale)
            means[self.rows] = self.guesser.mean([first, *self.later])
        return means

    def _unexplained(self, means: Floats) -> Floats:
        """Each group's sum less all its members' expected values."""
        scene, post = self.scene, self.view.post
        middle = float(post.bounds.low[0] + post.bounds.high[0]) / 2
        rest = self.view.held.sums - middle * np.bincount(scene.group)[:, None]
        for group in np.unique(scene.group[post.targets]):
            rest[group] -= (means[scene.group[post.heard] == group] - middle).sum(axis=0)
        return np.asarray(rest)

    @cached_property
    def unexplained(self) -> Floats:
        return self._unexplained(self.means)

    @cached_property
    def sharply_unexplained(self) -> Floats:
        return self._unexplained(self.sharper_means)

    @cached_property
    def unmixed(self) -> Floats | None:
        """The global linear attack: [C⁻¹D]ᵢ/[C⁻¹]ᵢᵢ, at each node of a wholly traced group."""
        scene, unmixer = self.scene, self.scene.unmixer
        if unmixer.solve is None:
            return None
        surprises = np.zeros((scene.graph.node_count, self.means.shape[1]))
        surprises[self.view.post.traced] = self.surprises
        weighted, diagonal = unmixer.solve(surprises), 1 / (1 + unmixer.crowd)
        if residue := scene.leak.residue:
            # The result gives the true total, in place of the one blurred by the residues.
            size, gain = scene.group_size, residue / scene.leak.levels[HEARD].variance
            blurred = scene.membership @ surprises
            weighted += ((1 + gain) * self.unexplained - blurred)[scene.group] / size[:, None]
            diagonal += gain / size
        return np.asarray(weighted / diagonal[:, None])

    def guess(self, target: int, epsilon: float) -> Floats:
        scene, own = self.scene, self._own(target)
        if any(not reading.scale for reading in own):
            return self.guesser.mean(own)
        if (
            scene.group_size[target] == 2
            and scene.leak.sums != "none"
            and is_standard(scene.leak.law)
        ):
            return self._guess_in_pair(target, own, epsilon)
        return self.guesser.window(own, self._second(target), epsilon)

    def _own(self, node: int) -> list[Reading]:
        post, own = self.view.post, []
        if (row := _row(post.heard, node)) is not None:
            own.append(Reading(self.first.numbers[row], self.first.scale))
        if (row := _row(post.traced, node)) is not None and not self.scene.masked[node]:
            own += [Reading(reading.numbers[row], reading.scale) for reading in self.later]
        return own

    def _guess_in_pair(self, target: int, own: list[Reading], epsilon: float) -> Floats:
        """Given their sum, the partner's readings and range are the target's too, mirrored."""
        scene, guesser = self.scene, self.guesser
        total = self.view.held.sums[scene.group[target]]
        partner = int(np.flatnonzero(scene.group == scene.group[target]).sum()) - target
        own = own + [Reading(total - each.numbers, each.scale) for each in self._own(partner)]
        by_mask = Reading(total / 2, math.inf)
        for node in (partner, target):
            if scene.masked[node] and (row := _row(self.view.post.traced, node)) is not None:
                masked = self.surprises[row] + self.means[self.rows[row]]
                by_mask = Reading(masked if node == target else total - masked, scene.leak.mask)
        low = np.maximum(guesser.low, total - guesser.high)
        high = np.minimum(guesser.high, total - guesser.low)
        return Guesser(guesser.law, low, high).window(own, by_mask, epsilon)

    def _second(self, target: int) -> Reading:
        """An estimate of the target's value that uses none of its own readings."""
        scene, post, leak = self.scene, self.view.post, self.scene.leak
        row = _row(post.heard, target)
        middle = np.full(self.means.shape[1], (post.bounds.low[0] + post.bounds.high[0]) / 2)
        if leak.sums == "none":
            return Reading(middle, math.inf)
        group, size = scene.group[target], scene.group_size[target]
        traced = np.flatnonzero(scene.group[post.traced] == group)
        counts = np.zeros(3, np.int64)
        counts[HEARD] = (scene.group[post.heard] == group).sum() - (row is not None)
        counts[UNHEARD] = size - 1 - counts[HEARD]
        if not scene.masked[target]:
            counts[TRACED] = (post.traced[traced] != target).sum()
            counts[HEARD] -= counts[TRACED]
        variance = sum(
            n * level.variance for n, level in zip(counts, leak.levels, strict=True) if n
        )
        if not scene.masked[target]:
            expected = middle if row is None else self.sharper_means[row]
            return Reading(expected + self.sharply_unexplained[group], math.sqrt(variance))

        expected = middle if row is None else self.means[row]
        if len(traced) == size and self.unmixed is not None:
            variance = scene.unmixed_variance[target]
            return Reading(expected + self.unmixed[target], math.sqrt(variance))
        if len(traced) == size or len(traced) > MOST_TRACED:
            traced = traced[post.traced[traced] == target]
        mix = blend(scene, target, post.traced[traced], variance)
        shift = mix.weights @ self.surprises[traced] + mix.sum_weight * self.unexplained[group]
        return Reading(expected + shift, math.sqrt(mix.variance))


def _row(nodes: Indices, node: int) -> int | None:
    row = int(np.searchsorted(nodes, node))
    return row if row < len(nodes) and nodes[row] == node else None
