\name{me_known}
\alias{me_known}
\alias{me_replicates}
\alias{me_validation}
\alias{me_markers}
\alias{me_instruments}
\alias{me_misclassification}
\alias{me_calibration_summary}
\title{Describe the Measurement Error}
\description{
  What is known about the error: its size, repeated measures, the truth on some rows, unbiased but noisy markers,
  instruments, the chances of each recorded level, or the summary of an external calibration.
}
\usage{
me_known(variable, sd = NULL, variance = NULL, reliability = NULL, cov = NULL,
         kind = "classical", unit = NULL)
me_replicates(variable, columns, kind = "classical", unit = NULL)
me_validation(variable, truth, data = NULL, unit = NULL, selection = NULL)
me_markers(variable, columns, unit = NULL, selection = NULL)
me_instruments(variable, columns, unit = NULL)
me_misclassification(variable, matrix = NULL, levels = NULL, truth = NULL,
                     data = NULL, nearest = FALSE, unit = NULL, selection = NULL)
me_calibration_summary(variable, n, mean, sscp)
}
\arguments{
  \item{variable}{the name that the formula uses. \code{me_known} and \code{me_instruments} take several. With
    replicates it stands for their mean, and need not be a column.}
  \item{sd, variance, reliability, cov}{give one, with an entry for each variable. Except in a reliability, an entry may
    name a column of sizes by row; use \code{list} to mix names and numbers.}
  \item{kind}{\code{"classical"}, \code{"multiplicative"} (sizes are then those of the error's logarithm) or, for
    \code{me_known}, \code{"berkson"}.}
  \item{columns}{the names of the replicates, markers or instruments.}
  \item{truth}{the name of the column of true values, which is \code{NA} outside the validation sample.}
  \item{data}{an external table that holds the variable and its truth. Calibration also needs the covariates there.}
  \item{matrix}{a column for each true level, holding the probabilities of the recorded levels.}
  \item{levels}{the order of the rows and columns of a matrix that has no \code{dimnames}.}
  \item{nearest}{whether to replace a matrix that has no valid fractional powers by the nearest that has.}
  \item{unit}{the name of a column whose equal values mark rows that share one measurement, and so one error, such as a
    subject's visits. Those rows must agree in the variable and in whatever measures it. SIMEX then draws once for each
    unit, an estimated size counts each unit once, and the variance is clustered. \code{"bayes"},
    \code{"multiple_imputation"} and \code{"mi_ec"} refuse it.}
  \item{selection}{how the validated rows were chosen: \code{"recorded"} if by the recorded value, and \code{"random"} if
    not, as when they were chosen by the truth. \code{"simex"}, \code{"corrected_score"} and \code{"recs"} correct for
    the first, and calibration needs no correction. If it is left out, those three test an internal sample, and warn
    when they find such a choice.}
  \item{n, mean, sscp}{the calibration sample's size, its two means, and its sums of squares and products about them.
    The truth comes first.}
}
\value{A description, for the \code{error} of \code{\link{me_fit}}.}
\examples{
set.seed(1) # simulated
x <- rnorm(200)
study <- data.frame(w1 = x + rnorm(200), w2 = x + rnorm(200), y = x + rnorm(200))
study$x <- replace(x, 81:200, NA)

me_fit("regression_calibration", y ~ w, study, me_replicates("w", c("w1", "w2")),
       engine = "r:bundled")
me_fit("moment_reconstruction", y ~ w1, study, me_validation("w1", truth = "x"))

visits <- study[rep(1:200, each = 3), ]
visits$id <- rep(1:200, each = 3)
visits$y <- visits$y + rnorm(600)
me_fit("regression_calibration", y ~ w1, visits, me_known("w1", sd = 1, unit = "id"))

me_misclassification("smoker", cbind(no = c(0.9, 0.1), yes = c(0.2, 0.8)))
}
