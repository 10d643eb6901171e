# Runs the R references with some of their own numerics made wrong by 5%.

spoiled_value <- function(value) {
  if (is.numeric(value)) return(1.05 * value)
  for (name in intersect(names(value), c("coefficients", "coordinates", "estimate", "covariance", "var", "mean", "variance"))) {
    value[[name]] <- 1.05 * value[[name]]
  }
  if (is.function(value[["at"]])) {
    at <- value$at
    value$at <- function(theta) 1.05 * at(theta)
  }
  value
}

call_spoiled <- function(names, entry, ...) {
  bundled <- environment(run_job)
  originals <- mget(unlist(names), bundled)
  on.exit(list2env(originals, bundled))
  list2env(lapply(originals, function(original) function(...) spoiled_value(original(...))), bundled)
  get(entry, bundled)(...)
}
