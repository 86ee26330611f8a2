"""The released path of ``campaign``."""

from qlt.sources.circuits.campaign import Campaign as Campaign
