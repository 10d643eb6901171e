# Weibull, lognormal and log-logistic regression by survival::survreg (docs/outcome-models.md#log-time-models).

log_time_model <- function() likelihood_model(
  log_time_basis, call_survreg, log_time_likelihood, "survreg", package = "survival", links = "log", outcome = "survival",
  default_run = FALSE, reported = with_scale_apart,
  check = function(job) {
    refuse_if(length(job$formula$response$args) == 3, "A log-time model cannot take Surv(start, stop, event). Use family = 'cox'.")
  },
  check_rows = function(study, design) {
    refuse_rows(design$follow_up[, "stop"] <= 0, "A log-time model needs positive times, but the time is zero or less", study = study)
  }
)

log_times <- function(design) log(design$follow_up[, "stop"]) - design$offset

log_time_basis <- function(design) {
  check_events(design)
  basis <- orthonormal_basis(design$x)
  p <- ncol(design$x)
  flat <- nearest_coordinates(basis$q, log_times(design))
  list(
    q = basis$q, columns = basis$transform, transform = rbind(cbind(basis$transform, 0), c(numeric(p), 1)),
    names = c(colnames(design$x), "log(scale)"), layout = layout_of(c(seq_len(p), NA)),
    flat = c(flat, log(max(abs(log_times(design) - basis$q %*% flat))))
  )
}

call_survreg <- function(x, design, description, start) {
  times <- survival::Surv(design$follow_up[, "stop"], design$y)
  shift <- design$offset
  weight <- design$weights
  offset <- stats::offset
  fit <- survival::survreg(times ~ 0 + x + offset(shift), weights = weight, dist = description[["name"]], init = start)
  list(parameters = c(fit$coefficients, log(fit$scale)))
}

log_time_likelihood <- function(parameters, x, design, description) {
  event <- design$y
  two_index_likelihood(parameters, cbind(x, 0), cbind(matrix(0, nrow(x), ncol(x)), 1), design$weights, function(eta, log_scale) {
    scale <- exp(log_scale)
    z <- (log_times(design) - eta) / scale
    g <- log_time_law(description[["name"]], z, event)
    list(
      value = g$value - event * log_scale, u = -g$slope / scale, v = -z * g$slope - event,
      uu = -g$curvature / scale^2, uv = -(g$slope + z * g$curvature) / scale, vv = -z * (g$slope + z * g$curvature)
    )
  })
}

# log f(z) for an event and log S(z) for a censored row, with two derivatives in z.
log_time_law <- function(name, z, event) {
  if (name == "weibull") return(list(value = event * z - exp(z), slope = event - exp(z), curvature = -exp(z)))
  if (name == "loglogistic") {
    return(list(
      value = event * z + (1 + event) * stats::plogis(-z, log.p = TRUE), slope = event - (1 + event) * stats::plogis(z),
      curvature = -(1 + event) * stats::dlogis(z)
    ))
  }
  density <- stats::dnorm(z, log = TRUE)
  survival <- stats::pnorm(-z, log.p = TRUE)
  hazard <- exp(density - survival)
  list(value = ifelse(event == 1, density, survival), slope = -ifelse(event == 1, z, hazard), curvature = -ifelse(event == 1, 1, hazard * (hazard - z)))
}

# The log scale leaves the estimates, for two steps of its own.
with_scale_apart <- function(reply) {
  parts <- Filter(length, list(value = reply, naive = reply[["naive"]]))
  step <- function(name, kind, read) matrix_step(name, kind, cbind("log(scale)" = vapply(parts, function(part) utils::tail(read(part), 1), 0)))
  reply$steps <- c(reply$steps, list(
    step("log scale", "estimates", function(part) part$estimate),
    step("log scale standard error", "standard errors", function(part) standard_errors(part$covariance))
  ))
  without_scale <- function(part) {
    last <- length(part$estimate)
    part$estimate <- part$estimate[-last]
    part$covariance <- part$covariance[-last, -last, drop = FALSE]
    if (length(part$df) > 1) part$df <- part$df[-last]
    part
  }
  if (!is.null(reply[["naive"]])) reply$naive <- without_scale(reply$naive)
  reply$limits <- utils::head(reply[["limits"]], -1)
  reply$p_values <- utils::head(reply[["p_values"]], -1)
  without_scale(reply)
}
