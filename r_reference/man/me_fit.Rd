\name{me_fit}
\alias{me_fit}
\alias{mebridge}
\title{Correct a Regression for Measurement Error}
\description{
  Fits a generalised linear, survival, ordinal, multinomial or matched model whose covariates are measured with error. Methods, options and defaults
  are those of the Python package mebridge, whose guide defines each method.
}
\usage{
me_fit(method, formula, data, error = NULL, ..., family = NULL, link = NULL,
       ties = NULL, weights = NULL, seed = NULL, engine = "r",
       outcome_levels = NULL)
}
\arguments{
  \item{method}{the name of a method; see \sQuote{Methods}.}
  \item{formula}{a formula, or its text; see \sQuote{Formulas and data}.}
  \item{data}{a data frame that holds every variable.}
  \item{error}{a description such as \code{\link{me_known}("w", sd = 0.5)}, or a list of them.}
  \item{\dots}{the method's options, by name.}
  \item{family}{a family object, its function, or one of \code{"gaussian"}, \code{"binomial"}, \code{"poisson"},
    \code{"quasibinomial"}, \code{"quasipoisson"}, \code{"gamma"}, \code{"inverse_gaussian"}, \code{"negative_binomial"}
    and those under \sQuote{Other outcome models}.
    \code{MASS::negative.binomial(theta)} fixes the shape. The default is gaussian, or binomial for \code{"huang_wang"}.}
  \item{link}{the link of a family given by name.}
  \item{ties}{\code{"efron"} (the default) or \code{"breslow"}, for a Cox model.}
  \item{weights}{the name of a column of prior weights, in quotes.}
  \item{seed}{a whole number. If the analysis draws random numbers and has no seed, a fresh one is chosen and kept
    in the result. An earlier \code{set.seed} has no effect.}
  \item{engine}{\code{"r"} runs the strongest reference that is installed and serves the analysis: a published
    package, or else this package's own code. \code{"r:bundled"}, \code{"r:simex"}, \code{"r:mecor"} and so on name
    one. \code{"python"} runs the Python package; see \code{\link{me_verify}}.}
  \item{outcome_levels}{the levels of an ordinal or multinomial outcome, in order.}
}
\section{Methods}{
  Options are shown with their defaults, or with their choices, the default first.
  \describe{
    \item{\code{"naive"}}{Ignores the error. \code{variance}: model, sandwich, bootstrap.}
    \item{\code{"regression_calibration"}}{\code{variant}: standard, validation, substudy, efficient.
      \code{own_intercept = TRUE}. \code{variance}: sandwich, bootstrap, model, delta.
      \code{variance_term = FALSE}, \code{risk_sets = FALSE} and \code{transport} (calibration, error); see \sQuote{Calibration}.}
    \item{\code{"simex"}}{\code{lambdas = c(0.5, 1, 1.5, 2)}, \code{simulations = 100}, \code{empirical = FALSE}.
      \code{extrapolation} and \code{variance_extrapolation}: quadratic, linear, rational, loglinear.
      \code{variance}: jackknife, asymptotic, bootstrap, or stacked, which counts an estimated error without a bootstrap.
      With a \code{unit} in a description, the default is asymptotic.}
    \item{\code{"method_of_moments"}, \code{"changelm"}, \code{"instrumental"}}{\code{variance}: sandwich, model,
      bootstrap. For \code{"changelm"}, the formula has the follow-up, and the description names the baseline.}
    \item{\code{"maximum_likelihood"}}{\code{measurement}: auto, classical, linear. \code{nodes = 20}.
      \code{variance}: sandwich, model, bootstrap.}
    \item{\code{"moment_reconstruction"}}{\code{variance}: sandwich, bootstrap, model.}
    \item{\code{"multiple_imputation"}}{\code{imputations = 40}.}
    \item{\code{"mi_ec"}}{\code{draws = 12}, \code{imputations = 3}, \code{proper = TRUE}, \code{outcomes = NULL}.
      \code{pooling}: nested, reiter.}
    \item{\code{"classical_calibration"}, \code{"regression_prediction"}}{Biased comparators of \code{"mi_ec"}.
      \code{variance}: model, bootstrap. The second uses the bootstrap unless it is given a summary.}
    \item{\code{"recs"}}{\code{error_model = "normal"} and \code{mean_model = NULL} (see \code{\link{me_error_model}}),
      \code{basis = 6}, \code{nodes = 20}, \code{inner_nodes = 20}, \code{penalty = "gcv"}, \code{check_nodes = TRUE}.
      \code{variance}: sandwich, bootstrap.}
    \item{\code{"corrected_score"}}{\code{score}: auto, monte_carlo. \code{simulations = 100}.
      \code{variance}: sandwich, bootstrap.}
    \item{\code{"huang_wang"}}{\code{variance}: bootstrap. Its intercept holds only for symmetric error.}
    \item{\code{"bayes"}}{\code{eta = 100}, \code{components = 3}, \code{chains = 4}, \code{draws = 2500},
      \code{warmup = 500}. In R it needs \pkg{rjags}.}
  }
  Methods with a \code{variance} also take \code{bootstrap = 199}, \code{cluster} (a column's name), \code{design}
  (cohort, case-control) and \code{interval} (wald, fieller, percentile; see \code{\link{confint.me_fit}}).
  The first three take \code{convergence = "r"}, to stop where \code{glm}, \code{coxph}, \code{polr},
  \code{multinom} and \code{clogit} do.
  \code{n_jobs} is ignored. A method that does not serve the family, link, description or terms stops with an error of
  class \code{mebridge_refusal}, as does any other unusable input.
}
\section{Other outcome models}{
  \code{"naive"}, \code{"regression_calibration"} and \code{"simex"} serve these too.
  \describe{
    \item{\code{"cox"}}{\code{Surv(time, event)} or \code{Surv(start, stop, event)}, with any \code{strata()}, as in \code{coxph}.}
    \item{\code{"weibull"}, \code{"lognormal"}, \code{"loglogistic"}}{\code{Surv(time, event)}, with the signs of
      \code{survreg}. The summary of a fit by R gives the log scale.}
    \item{\code{"ordinal"}}{Numbers or an ordered factor, with the signs of \code{polr}. The cut points follow the
      coefficients. \code{link}: logit, probit, cloglog, loglog.}
    \item{\code{"multinomial"}}{Each level against the first, as in \code{multinom}.}
    \item{\code{"conditional_logistic"}}{Matched sets, named by \code{strata()}, with any number of cases, as in
      \code{clogit}. Sets with no case or no control are dropped, with a warning.}
  }
  \code{polr} and \code{multinom} stop short of the maximum. Newton steps finish every fit here, so their default
  answers can differ from these in about the fourth digit.
}
\section{Calibration}{
  These take the true values to be normal given the measures and the exact covariates. They combine freely, in the standard
  and validation variants, but not with \code{variance = "delta"}, \code{interval = "fieller"} or matched sets.
  \describe{
    \item{\code{variance_term = TRUE}}{In a Cox model or under a log link, adds half the variance that calibration leaves in
      the linear predictor. It matters where that differs by row, as in \code{w:g} or with unequal numbers of replicates.}
    \item{\code{risk_sets = TRUE}}{In a Cox model, calibrates again among those still at risk, in up to 20 periods.}
    \item{\code{transport = "error"}}{Takes from an external table only the regression of the measure on the truth, so the
      truth may be spread differently there.}
    \item{nonlinear terms}{A term such as \code{I(w^2)}, \code{log(w)}, \code{ns(w, 3)} or \code{cut(w, \dots)} is replaced
      by its mean under that law, unless it can be calibrated directly from validation data.}
  }
}
\section{Formulas and data}{
  A formula may use only these, so it runs no code:
  \itemize{
    \item \code{+ - * : /}, \code{(a + b)^2}, \code{.}, \code{offset}, \code{strata}, \code{Surv} and \code{cbind(events, failures)};
    \item \code{I}, \code{log}, \code{log1p}, \code{log2}, \code{log10}, \code{exp}, \code{sqrt}, \code{abs}, \code{pmin},
      \code{pmax}, \code{ifelse}, \code{as.numeric}, \code{scale}, comparisons, and summaries such as \code{mean} and \code{quantile};
    \item the bases \code{ns}, \code{bs}, \code{poly}, \code{rcs} and \code{rcspline.eval};
    \item \code{factor}, \code{as.factor}, \code{relevel} and \code{cut}.
  }
  Their settings are written out, as in \code{knots = c(40, 60)}, and are not looked up in the session. Knots, breaks,
  centres and scales are fixed from the recorded values of the rows used, and serve every refit.
  Compute a column beforehand only from exact variables: it is taken as exact, which
  would remove the correction. Write a term in an error-prone variable in the formula, as in \code{I(w^2)}.

  Rows that miss a needed value, or have weight zero, are dropped. These things differ from \code{\link{glm}}:
  \itemize{
    \item Every factor has treatment contrasts, even if it is ordered or has contrasts of its own.
    \item Text is sorted by code point, so \code{"B"} comes before \code{"a"}. Blank text is missing.
    \item A basis learns from the complete rows alone, and a value outside the breaks of \code{cut} is an error.
    \item A logical column is one column of 1 and 0, even without an intercept or a main effect.
    \item The event of a two-level outcome is its second level, unless the first plainly is, as with case and control.
    \item The negative binomial's dispersion is 1, as in \code{MASS::glm.nb}, even when its shape is fixed.
  }
  A warning says when a factor's own contrasts, a blank or \code{NA} level, a logical column or the event make the model
  differ from \code{glm}'s. There is no \code{subset} or \code{offset} argument: subset the data, and put \code{offset()} in the formula.
}
\section{Warnings}{
  The statistical warnings, such as those of a weak instrument, a biased measure or a chain that has not converged, are
  computed in Python. They come only with \code{engine = "python"} or \code{\link{me_verify}}. A silent fit from the R
  engine has not passed those checks.
}
\value{
  An object of class \code{me_fit}, with \link[=summary.me_fit]{the usual methods}. Its elements include
  \item{coefficients, covariance, df, p_values}{named as \code{glm} names them.}
  \item{naive}{the first three of those for the fit that ignores the error.}
  \item{source, notes}{which code computed it.}
  \item{seed, warnings}{the seed used, and the warnings given.}
  \item{reply}{the engine's own answer, with Python's names for the terms. From R it has the intermediate \code{steps}.}
  The object also holds the columns used. The caller's options, JIT level and random number stream are left as they were.
}
\examples{
set.seed(1) # a simulated study, in which the slope of the truth is 1
x <- rnorm(300)
study <- data.frame(w = x + rnorm(300, sd = 0.5), g = c("a", "b"), y = rbinom(300, 1, plogis(x)))

fit <- me_fit("simex", y ~ w + g, study, me_known("w", sd = 0.5),
              family = binomial(), simulations = 20, seed = 1)
summary(fit)
}
