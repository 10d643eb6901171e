\name{me_verify}
\alias{me_verify}
\alias{print.me_agreement}
\title{Check a Fit Against the Other Engine}
\description{
  Runs a fit's analysis in R and in Python, with the same seed, and compares every step and result. These are two
  implementations of one definition: agreement shows that it was computed correctly, not that it suits the data.
}
\usage{
me_verify(fit, engine = "r")
\method{print}{me_agreement}(x, ...)
}
\arguments{
  \item{fit}{a result of \code{\link{me_fit}}.}
  \item{engine}{the R reference that checks a fit from Python. A fit from R is compared as it stands.}
  \item{x}{a result of \code{me_verify}.}
  \item{\dots}{ignored.}
}
\details{
  This and \code{me_fit(engine = "python")} need the Python package mebridge. They run the interpreter that the
  environment variable \env{MEBRIDGE_PYTHON} names, or else the command \command{mebridge} on the \env{PATH}. The columns
  used pass through a temporary file, which is then removed.

  R turns the arguments and columns into an analysis for both engines, so that step is not checked.
}
\value{
  An object of class \code{me_agreement}:
  \item{passed}{whether the engines agree.}
  \item{table}{a data frame with a row for each quantity compared.}
  \item{verdict, text, not_compared}{the verdict in a word and in full, and what only one side computed.}
  \item{warnings}{Python's statistical warnings about the analysis.}
}
\examples{
fit <- me_fit("method_of_moments", dist ~ speed, cars, me_known("speed", reliability = 0.9))
if (nzchar(Sys.getenv("MEBRIDGE_PYTHON")) || nzchar(Sys.which("mebridge"))) me_verify(fit)
}
