# What each method serves: declare_<method>() is found by its name, and check_analysis() enforces it.
#
#   errors      the descriptions; "validation" is internal, and "external" is validation in another table
#   families    the links of each family, or "glm" for every GLM, or "all" for Cox models too
#   terms       how an error-prone variable may enter: "alone", "linear" (also in products with exact terms) or "any"
#   kinds       the kinds of error
#   most        the largest number of error-prone variables
#   refuses     any of "weights", "offsets", "fractions" (a binomial or count outcome that is not whole), "units" and "no intercept"
#   biased_by   the descriptions whose rows, if chosen by the record, bias it
#   random      whether it draws random numbers even without a bootstrap
#   fieller     the variances with which it has Fieller's interval
#   references  those that engine = "r" tries, strongest first
#   check       further rules, as function(job); check_rows, as function(job, study, design), has those that need the data
declaration <- function(errors, families, terms, options, kinds = "classical", most = Inf, refuses = NULL, random = FALSE,
                        biased_by = NULL, fieller = NULL, references = "bundled", check = NULL, check_rows = NULL) {
  as.list(environment())
}

method_declaration <- function(method) {
  declare <- if (is_name(method)) reference_function("declare", method)
  if (is.null(declare)) {
    methods <- sub("^declare_", "", ls(environment(run_job), pattern = "^declare_"))
    refuse("method must be one of ", quoted(methods), ".")
  }
  declare()
}

declare_naive <- function() declaration(
  c("none", "known", "replicates", "validation", "external", "markers", "instruments", "calibration_summary", "misclassification"),
  "all", "any", c(variance_options("model", "sandwich", "bootstrap"), list(convergence = one_of("full", "r"))),
  kinds = c("classical", "multiplicative", "berkson")
)

declare_regression_calibration <- function() declaration(
  c("known", "replicates", "validation", "external", "markers"), "all", "any",
  c(variance_options("sandwich", "bootstrap", "model", "delta"), list(
    variant = one_of("standard", "validation", "substudy", "efficient"), own_intercept = true_or_false(TRUE),
    convergence = one_of("full", "r"), variance_term = true_or_false(FALSE), risk_sets = true_or_false(FALSE),
    transport = one_of("calibration", "error")
  )),
  kinds = c("classical", "multiplicative", "berkson"), references = c("mecor", "sandwich2stage", "bundled"),
  fieller = c("sandwich", "bootstrap", "delta"), check = check_calibration, check_rows = check_calibration_rows
)

declare_simex <- function() declaration(
  c("known", "replicates", "validation", "external", "misclassification"), "all", "any",
  c(variance_options("jackknife", "asymptotic", "bootstrap", "stacked"), list(
    lambdas = option(
      c(0.5, 1, 1.5, 2), function(x) are_numbers(x) && length(x) %in% 1:100 && all(x > 0) && !anyDuplicated(x),
      "1 to 100 distinct positive numbers. Leave out 0: the naive fit is always included"
    ),
    simulations = whole_number(100, 2, 1e6), empirical = true_or_false(FALSE), convergence = one_of("full", "r"),
    extrapolation = one_of("quadratic", "linear", "rational", "loglinear"),
    variance_extrapolation = one_of("quadratic", "linear", "rational", "loglinear")
  )),
  kinds = c("classical", "multiplicative"), random = TRUE, references = c("simex", "simexaft", "bundled"),
  check = check_simex, check_rows = check_simex_rows
)

declare_method_of_moments <- function() declaration(
  c("known", "replicates"), list(gaussian = "identity"), "linear", variance_options("sandwich", "model", "bootstrap"),
  fieller = c("sandwich", "bootstrap"), references = c("eivtools", "bundled")
)

declare_changelm <- function() declaration(
  c("known", "replicates"), list(gaussian = "identity"), "linear", variance_options("sandwich", "model", "bootstrap"),
  fieller = c("sandwich", "bootstrap"), references = c("eivtools", "bundled"), check = check_changelm
)

declare_instrumental <- function() declaration(
  "instruments", "glm", "linear", variance_options("sandwich", "model", "bootstrap"),
  fieller = c("sandwich", "bootstrap"), references = c("AER", "ivtools", "bundled"), check_rows = check_instrumental_rows
)

declare_maximum_likelihood <- function() declaration(
  c("known", "replicates", "validation", "external"),
  list(gaussian = "identity", binomial = c("logit", "probit", "cloglog"), poisson = "log", gamma = "log", negative_binomial = "log"),
  "linear",
  utils::modifyList(variance_options("sandwich", "model", "bootstrap"), list(
    design = one_of("cohort"), measurement = one_of("auto", "classical", "linear"), nodes = whole_number(20, 5, 100)
  )),
  most = 1, refuses = "fractions", biased_by = "external", references = c("lavaan", "bundled"), check_rows = check_likelihood_rows
)

declare_moment_reconstruction <- function() declaration(
  c("known", "replicates", "validation", "markers"), list(gaussian = "identity", binomial = "logit"), "alone",
  variance_options("sandwich", "bootstrap", "model"), most = 1, refuses = c("offsets", "fractions"),
  biased_by = c("validation", "markers")
)

declare_multiple_imputation <- function() declaration(
  c("validation", "markers"), list(gaussian = "identity", binomial = "logit"), "alone",
  list(imputations = whole_number(40, 2, 1e4), design = one_of("cohort", "case-control")),
  most = 1, refuses = c("weights", "offsets", "fractions", "units"), random = TRUE, references = c("mitools", "bundled")
)

declare_mi_ec <- function() declaration(
  c("external", "calibration_summary"), list(gaussian = "identity", binomial = c("logit", "probit")), "alone",
  list(
    draws = whole_number(12, 2, 1e4), imputations = whole_number(3, 1, 1000), pooling = one_of("nested", "reiter"),
    proper = true_or_false(TRUE), outcomes = option(NULL, function(x) length(x) == 0 || are_names(x), "distinct names of columns")
  ),
  most = 1, refuses = c("weights", "fractions", "units"), random = TRUE, references = c("TSI", "bundled"), check = check_mi_ec
)

declare_classical_calibration <- function() declaration(
  c("external", "calibration_summary"), "glm", "linear", variance_options("model", "bootstrap"), most = 1,
  biased_by = "external", references = c("chemCal", "bundled")
)

declare_regression_prediction <- function() declaration(
  c("external", "calibration_summary"), "glm", "linear", variance_options("bootstrap", "model"), most = 1,
  fieller = "bootstrap", references = c("mecor", "bundled")
)

declare_recs <- function() declaration(
  c("known", "replicates", "validation", "external"), list(gaussian = "identity", binomial = "logit", poisson = "log"), "any",
  c(variance_options("sandwich", "bootstrap"), list(
    error_model = option(list(law = "normal"), is.list, "from me_error_model()"),
    mean_model = option(NULL, is.list, "from me_mean_model()"),
    basis = whole_number(6, 2, 12), nodes = whole_number(20, 3, 60), inner_nodes = whole_number(20, 3, 60),
    penalty = option("gcv", function(x) one_of("gcv", "naive")$ok(x) || (is_number(x) && x >= 0), "'gcv', 'naive' or a number of 0 or more"),
    check_nodes = true_or_false(TRUE)
  )),
  most = 5, check = check_recs
)

declare_corrected_score <- function() declaration(
  c("known", "replicates", "validation", "external"),
  list(gaussian = c("identity", "log"), binomial = "logit", poisson = "log", gamma = "log", inverse_gaussian = "log"), "any",
  c(variance_options("sandwich", "bootstrap"), list(score = one_of("auto", "monte_carlo"), simulations = whole_number(100, 1, 1e5))),
  random = TRUE, references = c("eivtools", "bundled"), check = check_corrected_score
)

declare_huang_wang <- function() declaration(
  "replicates", list(binomial = "logit"), "alone", variance_options("bootstrap"),
  refuses = "no intercept", check_rows = check_two_occasions
)

declare_bayes <- function() declaration(
  c("known", "replicates", "validation", "external"), list(gaussian = "identity", binomial = "logit", poisson = "log"), "linear",
  list(
    eta = option(100, function(x) is_number(x) && x >= 1e-4 && x <= 1e8, "between 1e-4 and 1e8"),
    components = whole_number(3, 1, 20), chains = whole_number(4, 2, 64), draws = whole_number(2500, 50, 1e6),
    warmup = whole_number(500, 50, 1e6)
  ),
  refuses = c("weights", "fractions", "units"), random = TRUE, biased_by = "external", references = "rjags", check_rows = check_bayes_rows
)
