"""Which likelihood a model has. Nothing above this file asks what kind of model it is given."""

from mpec_npl.arrays import Array
from mpec_npl.data.sample import Sample
from mpec_npl.likelihood.base import Likelihood
from mpec_npl.likelihood.counts import Counts
from mpec_npl.likelihood.histories import Histories, population
from mpec_npl.likelihood.mixture import Mixture
from mpec_npl.likelihood.program import counts_program
from mpec_npl.likelihood.transitions import with_expected_moves, with_moves
from mpec_npl.models.interface import Model
from mpec_npl.models.program import Program
from mpec_npl.models.types.model import TypedModel

#: The length of a market's history, in a population whose markets have types.
PERIODS = 3


def sample_likelihood(model: Model, sample: Sample) -> Likelihood:
    """The likelihood of a sample."""
    if isinstance(model, TypedModel):
        return with_moves(Mixture(model, Histories.of(sample)), model, sample)
    return with_moves(Counts(model.space, sample.counts, sample), model, sample)


def population_likelihood(model: Model, theta: Array, ccp: Array) -> Likelihood:
    """The expected likelihood of one observation from the equilibrium (θ, P)."""
    choices: Likelihood
    if isinstance(model, TypedModel):
        choices = Mixture(model, population(model, theta, ccp, model.space.horizon or PERIODS))
    else:
        choices = Counts(model.space, model.space.pooled * model.distribution(theta, ccp) * ccp)
    return with_expected_moves(choices, model, theta, ccp)


def standing_program(model: Model) -> Program | None:
    """The MPEC that serves every sample; None if the likelihood writes one for each."""
    each = model.explains_moves or isinstance(model, TypedModel)
    return None if each else counts_program(model)
