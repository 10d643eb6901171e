\name{me_error_model}
\alias{me_error_model}
\alias{me_mean_model}
\title{Models for the Regularised Corrected Score}
\description{The options \code{error_model} and \code{mean_model} of \code{\link{me_fit}("recs", ...)}.}
\usage{
me_error_model(law = "normal", bias = NULL, variance = NULL, parameters = NULL)
me_mean_model(mean, start)
}
\arguments{
  \item{law}{\code{"normal"}, \code{"double_exponential"} (or \code{"laplace"}) or \code{"modified_chi_square"} (or
    \code{"modchi"}).}
  \item{bias}{\code{"linear"} to estimate the measure's intercept and slope on the truth, or those two numbers.}
  \item{variance}{arithmetic as text, in parameters, columns, \code{truth} and \code{mean_truth}.}
  \item{parameters}{the names to estimate, which start at 0, or their starting values by name.}
  \item{mean}{the outcome's mean, as arithmetic in text. The formula then only lists its columns.}
  \item{start}{the starting values of its parameters, by name.}
}
\details{
  \code{error_model} may also be a law's name, \code{"mem1"} (a linear bias), \code{"mem2"} (that, and a variance that is
  linear in the truth's distance from its mean), or a list with one of these for each error-prone variable.
}
\value{A model, for the option of the same name.}
\examples{
set.seed(1) # simulated
x <- rnorm(200)
study <- data.frame(w = x + rnorm(200, sd = 0.3), y = 2 * exp(x / 2) + rnorm(200))

me_fit("recs", y ~ w, study, me_known("w", sd = 0.3), error_model = me_error_model("laplace"),
       mean_model = me_mean_model("a * exp(b * w)", start = c(a = 1, b = 0)))
}
