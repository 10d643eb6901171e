\name{summary.me_fit}
\alias{summary.me_fit}
\alias{print.summary.me_fit}
\alias{print.me_fit}
\alias{coef.me_fit}
\alias{vcov.me_fit}
\alias{confint.me_fit}
\alias{nobs.me_fit}
\title{Methods for a Corrected Fit}
\description{The estimates, covariance, limits and number of rows of a result of \code{\link{me_fit}}.}
\usage{
\method{summary}{me_fit}(object, level = 0.95, ...)
\method{print}{summary.me_fit}(x, digits = max(3, getOption("digits") - 3), ...)
\method{print}{me_fit}(x, digits = max(3, getOption("digits") - 3), ...)
\method{coef}{me_fit}(object, ...)
\method{vcov}{me_fit}(object, ...)
\method{confint}{me_fit}(object, parm, level = 0.95, ...)
\method{nobs}{me_fit}(object, ...)
}
\arguments{
  \item{object, x}{a fit, or its summary.}
  \item{level}{the level of the limits.}
  \item{parm}{the names or positions of the coefficients; all by default.}
  \item{digits}{significant digits.}
  \item{\dots}{passed to \code{\link{printCoefmat}} when a summary is printed, and otherwise ignored.}
}
\details{
  Limits and p-values follow the fit's \code{interval}:
  \describe{
    \item{\code{"wald"}}{The estimate plus or minus t standard errors, on each term's degrees of freedom.}
    \item{\code{"fieller"}}{The values that a test of the ratio does not reject; the summary shows that test's statistic.
      It serves one corrected column in \code{"regression_calibration"}, \code{"method_of_moments"}, \code{"changelm"},
      \code{"regression_prediction"}, and \code{"instrumental"} with one instrument. If the denominator cannot be told
      from zero, limits are infinite, with a warning.}
    \item{\code{"percentile"}}{Quantiles of type 6 of the resampled estimates. It needs \code{variance = "bootstrap"}.}
  }
  For \code{"bayes"} the limits are of highest posterior density, and from the Python engine only at 95\%.
}
\value{As for \code{\link{lm}}. A summary has the table \code{coefficients} and the matrix \code{limits}.}
\examples{
fit <- me_fit("method_of_moments", dist ~ speed, cars, me_known("speed", reliability = 0.9))
coef(summary(fit))
confint(fit, "speed", level = 0.9)
}
