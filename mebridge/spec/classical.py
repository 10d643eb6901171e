"""Terms that are linear in the error-prone variables, and their slopes."""

import numpy as np

from mebridge._typing import Floats
from mebridge.spec.analysis import Analysis
from mebridge.spec.formula.design import term_columns
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


def terms_are_linear(analysis: Analysis) -> bool:
    """Whether each term is at most one error-prone variable, perhaps rescaled, times exact ones."""
    columns = term_columns(analysis._parsed)
    return all(column.is_linear_in(analysis._error_prone) for column in columns)


def design_slopes(study: Study, sample: Sample) -> Floats:
    """The derivative of linear terms in each error-prone variable: variables × rows × columns."""
    variables = study.analysis._error_prone
    slopes = np.zeros((len(variables), *sample.matrix.shape))
    for a, name in enumerate(variables):
        for j in study.design.using([name]):
            slopes[a, :, j] = study.design.columns[j].slope(name, sample.values)
    return slopes


def constant_slopes(study: Study) -> Floats:
    """The same, variables × columns, where no error-prone variable is in a product."""
    variables, design = study.analysis._error_prone, study.design
    slopes = np.zeros((len(variables), len(design.columns)))
    for a, name in enumerate(variables):
        for j in design.using([name]):
            slopes[a, j] = design.columns[j].rescaling[1]
    return slopes
