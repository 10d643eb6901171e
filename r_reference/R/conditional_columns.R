# The mean of each design column under a normal law for the error-prone variables (docs/methods/conditional-law.md).
# Under multiplicative error the law is that of the logarithm.

# How each column's mean is found. Variables are known by their positions.
#
#   linear   for each column, the variables in which it is linear and that are not integrated over
#   over     for each column, the variable that it is integrated over, or 0
column_plan <- function(study) {
  model <- study$model
  variables <- error_variables(study$errors)
  logged <- variables %in% multiplicative_variables(study$errors)
  held <- lapply(column_sources(model, variables), match, variables)
  curved <- Map(function(term, own, name) {
    holds <- lapply(model$variables[term], function(variable) which(variables %in% all.vars(variable$call)))
    curved <- Filter(function(j) {
      parts <- model$variables[term][vapply(holds, is.element, NA, el = j)]
      length(parts) > 1 || !is_linear_call(parts[[1]]$call, logged[j])
    }, own)
    refuse_if(
      any(lengths(holds) > 1) || length(own) > 2 || length(curved) > 1, "regression_calibration cannot correct ", quoted(name),
      ": a term may be a function of one error-prone variable, times at most one other as it stands, as in log(w):v. Use simex."
    )
    curved
  }, model$columns$variables, held, model$columns$names)
  over <- mapply(function(own, here) c(here, if (length(own) == 1) intersect(own, unlist(curved)), 0)[1], held, curved)
  list(linear = Map(setdiff, held, over), over = over, all_linear = all(over == 0 & lengths(held) < 2))
}

# Whether a call is a + b w, or for a `logged` variable a + b log(c w).
is_linear_call <- function(call, logged) {
  core <- without_constants(call, c("+", "-", "*", "/"))
  if (!logged) return(is.name(core))
  call_name(core) %in% c("log", "log2", "log10") && is.name(without_constants(core[[2]], c("*", "/")))
}

# What is left inside these operations with constants, of which none may be a dividend.
without_constants <- function(call, operations) {
  name <- call_name(call)
  if (!name %in% c(operations, "(") && !(name == "-" && length(call) == 2)) return(call)
  varying <- which(lengths(lapply(as.list(call)[-1], all.vars)) > 0)
  if (length(varying) != 1 || (name == "/" && varying == 2)) call else without_constants(call[[varying + 1]], operations)
}

call_name <- function(call) if (is.call(call) && is.name(call[[1]])) as.character(call[[1]]) else ""

with_true_value <- function(study, data, variable, value) {
  data[[variable]] <- rep_len(if (variable %in% multiplicative_variables(study$errors)) exp(value) else value, nrow(data))
  data
}

# The slope of each column in a variable, or in the product of two. It is right only for columns that are linear in them.
true_slopes <- function(study, data, variables) {
  if (length(variables) == 0) return(design_matrix(study$model, data))
  at <- function(value) true_slopes(study, with_true_value(study, data, variables[1], value), variables[-1])
  at(1) - at(0)
}

# Returns the function from a law on these rows to their design. It takes complex numbers, near the law `fitted`.
expected_columns <- function(setting, rows, fitted) {
  study <- setting$study
  plan <- setting$plan
  data <- take_rows(study$data, rows)
  q <- length(setting$variables)
  slopes <- lapply(setting$variables, function(variable) true_slopes(study, data, variable))
  products <- lapply(plan$linear, function(own) if (length(own) == 2) true_slopes(study, data, setting$variables[own]))
  covariance_of <- function(law, j, l) law$covariance[, (l - 1) * q + j]
  integrals <- lapply(seq_len(q), function(j) {
    if (j %in% plan$over) column_integrals(setting, data, j, fitted$mean[, j], pmax(covariance_of(fitted, j, j), 0))
  })
  function(law) {
    x <- setting$x[rows, , drop = FALSE]
    shift <- law$mean - setting$recorded[rows, , drop = FALSE]
    for (k in which(plan$over == 0)) {
      own <- plan$linear[[k]]
      for (j in own) x[, k] <- x[, k] + slopes[[j]][, k] * shift[, j]
      if (length(own) == 2) x[, k] <- x[, k] + products[[k]][, k] * (shift[, own[1]] * shift[, own[2]] + covariance_of(law, own[1], own[2]))
    }
    for (j in setdiff(plan$over, 0)) {
      variance <- covariance_of(law, j, j)
      means <- integrals[[j]](law$mean[, j], variance)
      x[, plan$over == j] <- means[, seq_len(sum(plan$over == j))]
      # The other variable is replaced by its mean given this one.
      for (k in which(plan$over == j & lengths(plan$linear) == 1)) {
        other <- plan$linear[[k]]
        given <- ifelse(Re(variance) > 0, covariance_of(law, other, j) / variance, 0)
        at_centre <- shift[, other] + given * (fitted$mean[, j] - law$mean[, j])
        x[, k] <- x[, k] + means[, paste("slope", k)] * at_centre + means[, paste("moment", k)] * given
      }
    }
    x
  }
}

# Returns function(mean, variance): the means of the columns that are integrated over variable j, with any other
# variable at its recorded value. For a column k with such a one, it adds the means of the `slope` in it, and of that
# slope times X - m as its `moment`. It is exact at m and s2, and has the right first derivatives there.
column_integrals <- function(setting, data, j, m, s2) {
  study <- setting$study
  plan <- setting$plan
  variable <- setting$variables[j]
  integrands <- function(rows, x) {
    at_points <- with_true_value(study, take_rows(data, rows), variable, x)
    values <- design_matrix(study$model, at_points)[, plan$over == j, drop = FALSE]
    for (k in which(plan$over == j & lengths(plan$linear) == 1)) {
      slope <- true_slopes(study, at_points, setting$variables[plan$linear[[k]]])[, k]
      values <- cbind(values, matrix(c(slope, slope * (x - m[rows])), ncol = 2, dimnames = list(NULL, paste(c("slope", "moment"), k))))
    }
    values
  }
  marks <- landmarks(study, data, variable)
  label <- quoted(user_names(study, variable))
  refuse_if(
    s2 > 0 & abs(marks$poles - m) <= 8 * sqrt(s2) & !is.na(marks$poles), "A term divides by zero at a plausible true value of ", label,
    ", so it has no mean. Change the term, describe the error as multiplicative if it is, or use simex."
  )
  blocks <- lapply(unname(split(seq_along(m), (seq_along(m) - 1) %/% 250)), function(block) {
    points <- normal_points(m[block], sqrt(s2[block]), marks$breaks[block, , drop = FALSE], marks$edges[block, , drop = FALSE])
    values <- integrands(block[points$row], points$x)
    defined <- is.finite(rowSums(values))
    refuse_if(
      !seq_along(block) %in% points$row[defined], "On some rows, a term is undefined at every plausible true value of ", label,
      ". Change the term, or describe the error as multiplicative if it is."
    )
    weighted_means(values[defined, , drop = FALSE], take_rows(points, which(defined)), m[block], s2[block])
  })
  gathered <- function(name) do.call(rbind, lapply(blocks, `[[`, name))
  means <- gathered("means")
  by_mean <- gathered("by_mean")
  by_variance <- gathered("by_variance")
  function(mean, variance) means + by_mean * (mean - m) + by_variance * (variance - s2)
}

# The means over each row's points, and their derivatives as m and s2 move the normal factor.
weighted_means <- function(values, points, m, s2) {
  row <- points$row
  p <- points$weight / rowsum(points$weight, row)[row]
  means <- rowsum(p * values, row)
  rownames(means) <- NULL
  centred <- p * (values - means[row, , drop = FALSE])
  score <- ifelse(s2[row] > 0, (points$x - m[row]) / s2[row], 0)
  list(means = means, by_mean = unname(rowsum(centred * score, row)), by_variance = unname(rowsum(centred * score^2 / 2, row)))
}

# The 16 Gauss-Legendre points of each piece of each row's range, weighted by the normal density. Pieces shrink
# towards an edge, where a term's derivatives are unbounded. A row with s = 0 has the one point m.
normal_points <- function(m, s, breaks, edges) {
  steps <- c(0, outer(c(-1, 1), 4^(1:-10)))
  near_edges <- lapply(seq_len(ncol(edges)), function(j) edges[, j] + outer(s, steps))
  cuts <- pmin(pmax(do.call(cbind, c(list(m + outer(s, 4 * -2:2), breaks), near_edges)), m - 8 * s), m + 8 * s)
  cuts <- matrix(cuts[order(row(cuts), cuts)], nrow(cuts), byrow = TRUE)
  half <- (cuts[, -1, drop = FALSE] - cuts[, -ncol(cuts), drop = FALSE]) / 2
  pieces <- which(half > 0)
  k <- 1:15
  rule <- rule_from_recurrence(numeric(16), k / sqrt(4 * k^2 - 1))
  row <- rep(row(half)[pieces], 16)
  x <- c(cuts[pieces] + outer(half[pieces], 1 + rule$x))
  exact <- setdiff(seq_along(m), row)
  list2DF(list(
    row = c(row, exact), x = c(x, m[exact]),
    weight = c(outer(half[pieces], rule$p) * stats::dnorm((x - m[row]) / s[row]), rep(1, length(exact)))
  ))
}
