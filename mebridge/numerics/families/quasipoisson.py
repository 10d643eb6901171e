"""A count or rate whose variance is an estimated multiple of its mean."""

from mebridge.numerics.families.poisson import Poisson


class QuasiPoisson(Poisson):
    densities = {}
    on_page = (6, "Count or rate (quasi-Poisson)")
    has_dispersion = True
    is_discrete = False


MODEL = QuasiPoisson
