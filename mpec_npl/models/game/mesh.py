"""The former name of `axes`."""

from mpec_npl.models.game.axes import Axes as Mesh

__all__ = ["Mesh"]
