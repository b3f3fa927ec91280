"""Which component of each epoch is the core, by stacked classifiers (Wolpert 1992).

A first network judges each component within its own epoch: a core is bright and compact, and has
the rest of the jet on one side. Each later network also sees what the one before it made of the
neighbouring epochs, since a core resembles their cores and sees the same jet as they do.
Positions are used only as differences within an epoch, so each epoch may have its own origin.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from cetasks.core.model.gaussians import Array
from cetasks.core.track.campaign import CORE, OPEN, Campaign, typical, unit
from cetasks.core.track.network import Network, feature_matrix, log_odds

# Both are chosen, not measured. They shape the features, so a change needs a new training.
NEIGHBOURS = 4  # epochs on each side that an epoch is compared with
CANDIDATES = 5  # components of an epoch, the likeliest so far, whose view of the jet is compared


def core_probabilities(campaign: Campaign, given: Array, networks: list[Network]) -> Array:
    """Each component's probability of being the core, if its label in `given` is OPEN.

    Those of an epoch add up to less than one, since its core may not have been fitted.
    """
    views, probability = EpochViews(campaign), None
    marked = np.isin(campaign.epoch, campaign.epoch[given == CORE])
    for network in networks:
        odds = (given == OPEN) * np.exp(
            np.minimum(log_odds(network, views.features(probability)), 50)
        )
        shares = odds / (1 + np.bincount(campaign.epoch, odds)[campaign.epoch])
        probability = np.where(marked, given == CORE, shares)
    # One flux for all is a placeholder, which the networks never saw: their choice is a guess.
    return np.asarray(probability) / (1 if np.ptp(campaign.flux) else 2)


class EpochViews:
    """Each component's view of the others in its epoch.

    The private arrays have a row for each component, and a column for each of its epoch's.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.log_flux, self.log_size = campaign.log_flux, campaign.log_size
        self._rows = campaign.padded_rows()[campaign.epoch]
        self._present = self._rows >= 0
        self._others = self._present & (self._rows != np.arange(len(campaign))[:, None])
        self._offset = (campaign.position[self._rows] - campaign.position[:, None]) * self._others
        self._scale = typical(np.abs(self._offset))
        self._distance = np.abs(self._offset) / self._scale
        self._way = unit(self._offset) * (self._distance > 0)
        self._flux_ratio = np.exp(self._excess(self.log_flux)) * self._others
        self._own = self._own_epoch()

    def features(self, probability: Array | None) -> Array:
        """A row for each component, given the probabilities of the network before, if any."""
        others = {} if probability is None else self._other_epochs(probability)
        return feature_matrix(**self._own, **others)

    def _excess(self, values: Array) -> Array:
        return values[self._rows] - values[:, None]

    def _lead(self, values: Array) -> Array:
        """How far each value lies above the highest of the others in its epoch; 0 if alone."""
        best = np.max(self._excess(values), axis=1, where=self._others, initial=-np.inf)
        return np.where(self._others.any(axis=1), -best, 0)

    def _own_epoch(self) -> dict[str, Array]:
        campaign, others, each = self.campaign, self._others, np.arange(len(self.campaign))
        count = np.maximum(others.sum(axis=1), 1)
        nearest = np.where(others, self._distance, np.inf).argmin(axis=1)
        log_distance = np.log(self._distance + 0.02) * others
        spread = (log_distance - (log_distance.sum(axis=1) / count)[:, None]) * others
        jet = self._way.sum(axis=1) / count
        width = (campaign.size + campaign.point_size) / self._scale
        return {
            "log_flux": self.log_flux,
            "log_size": self.log_size,
            "is_point": campaign.size == 0,
            "log_width": np.log(width),
            "lead_in_flux": self._lead(self.log_flux),
            "lead_in_compactness": self._lead(-self.log_size),
            "lead_in_brightness_temperature": self._lead(self.log_flux - 2 * self.log_size),
            "log_flux_of_others": np.log1p(self._flux_ratio.sum(axis=1)),
            "log_count_of_others": np.log1p(others.sum(axis=1)),
            "one_sidedness": np.abs(jet),
            "lead_in_one_sidedness": self._lead(np.abs(jet)),
            "one_sidedness_of_flux": np.abs(np.sum(self._way * self._flux_ratio, axis=1)),
            "log_distance_to_nearest": log_distance[each, nearest],
            "mean_log_distance": log_distance.sum(axis=1) / count,
            "log_distance_to_brightest": log_distance[each, self._flux_ratio.argmax(axis=1)],
            "log_flux_of_nearest": self._excess(self.log_flux)[each, nearest],
            "log_size_of_nearest": self._excess(self.log_size)[each, nearest],
            "nearest_is_downstream": (self._way[each, nearest] * jet.conjugate()).real,
            # Seen from the core, a jet fades and widens with distance.
            "flux_with_distance": np.sum(spread * self._excess(self.log_flux), axis=1) / count,
            "size_with_distance": np.sum(spread * self._excess(self.log_size), axis=1) / count,
            **self._upstream(jet, "own"),
        }

    def _upstream(self, jet: Array, whose: str) -> dict[str, Array]:
        """How many components lie behind each, for a jet in these directions, and what kind."""
        behind = np.maximum(-(self._way * unit(jet).conjugate()[:, None]).real, 0)
        compactness, flux = np.exp(-self._excess(self.log_size)), behind * self._flux_ratio
        return {
            f"count_behind_{whose}_jet": behind.sum(axis=1),
            f"flux_behind_{whose}_jet": flux.sum(axis=1),
            f"brightness_behind_{whose}_jet": np.sum(flux * compactness**2, axis=1),
            f"most_compact_behind_{whose}_jet": np.max(behind * compactness, axis=1),
            f"farthest_behind_{whose}_jet": np.max(behind * self._distance, axis=1),
        }

    def _other_epochs(self, probability: Array) -> dict[str, Array]:
        campaign, epoch = self.campaign, self.campaign.epoch
        odds, cores = logit(np.clip(probability, 1e-4, 1 - 1e-4)), campaign.highest(probability)
        apart = np.abs(np.subtract.outer(*2 * [np.arange(len(cores))]))
        weights = (apart > 0) / (1 + (apart / NEIGHBOURS) ** 4) * probability[cores]

        def nearby(values: Array) -> Array:
            """The mean over the cores of the other epochs, mostly the neighbouring ones."""
            return (weights @ values[cores] / (weights.sum(axis=1) + 1e-9))[epoch]

        jet = nearby(self._way.sum(axis=1) / np.maximum(self._others.sum(axis=1), 1))
        inputs = {
            "earlier_odds": odds,
            "lead_in_earlier_odds": self._lead(odds),
            "sureness_of_neighbours": nearby(probability),
            "one_sidedness_of_neighbours": np.abs(jet),
            "log_weight_of_neighbours": np.log1p(weights.sum(axis=1))[epoch],
            **self._upstream(jet, "usual"),
        }
        behind = np.log1p(inputs["flux_behind_usual_jet"])
        for name, values in ("flux", self.log_flux), ("size", self.log_size), ("behind", behind):
            inputs[f"change_in_{name}"] = change = values - nearby(values)
            inputs[f"lead_in_steady_{name}"] = self._lead(-np.abs(change))
            inputs[f"usual_change_in_{name}"] = np.sqrt(nearby(change**2))
        kinds = "match", "match_by_flux", "match_with_next"
        for name, match in zip(kinds, self._matches(probability, cores), strict=True):
            inputs[name], inputs[f"lead_in_{name}"] = match, self._lead(match)
            inputs[f"change_in_{name}"] = match - nearby(match)
        return inputs

    def _matches(self, probability: Array, cores: Array) -> Array:
        """How well an epoch, counted from each component, falls on its neighbours: shape (3, n).

        Each of the epoch's components scores its likeness to the most similar one in a neighbouring
        epoch. The results are the mean score, that weighted by flux, and that of the next epochs.
        """
        campaign, padded = self.campaign, self.campaign.padded_rows()
        place = campaign.counted_from(campaign.position[cores]).position
        width = campaign.size + campaign.point_size
        matches = np.zeros((3, len(campaign)))
        for epoch, rows in enumerate(campaign.epoch_rows()):
            near = np.arange(max(epoch - NEIGHBOURS, 0), min(epoch + NEIGHBOURS + 1, len(cores)))
            if not len(near := near[near != epoch]):
                continue
            theirs = padded[near]
            tried = rows[np.argsort(-probability[rows], kind="stable")[:CANDIDATES]]
            offset = (campaign.position[rows] - campaign.position[tried, None])[..., None, None]
            reach = (width[rows, None, None] + width[theirs]) / 4 + np.abs(place[theirs]) / 10
            unlike = (self.log_flux[rows, None, None] - self.log_flux[theirs]) ** 2
            miss = np.abs(offset - place[theirs]) / reach
            likeness = np.max((theirs >= 0) / (1 + miss**2) / (1 + unlike), axis=-1)
            weight = np.sqrt(campaign.flux[rows])
            matches[:, tried] = (
                likeness.mean(axis=(1, 2)),
                likeness.mean(axis=2) @ weight / weight.sum(),
                likeness[..., np.abs(near - epoch) == 1].mean(axis=(1, 2)),
            )
        return matches
