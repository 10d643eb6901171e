# Bases (docs/formulas.md#bases): R's own ns(), bs() and poly(), and restricted cubic splines, fixed on the rows used.
#
# A learnt basis has a `call` that gives a matrix from its `argument`, its `width`, and the `breaks` between its polynomial pieces.

learnt_basis <- function(expression, data) {
  x <- recorded_values(expression, data)
  settings <- call_settings(expression, data)
  for (name in intersect(names(settings), c("intercept", "raw", "inclx"))) {
    refuse_expression(!is_flag(settings[[name]]), expression, name, " must be TRUE or FALSE.")
  }
  for (name in intersect(names(settings), c("knots", "parms", "Boundary.knots"))) {
    refuse_expression(!is.numeric(settings[[name]]) || !all(is.finite(settings[[name]])), expression, name, " must be finite numbers.")
  }
  learn <- switch(expression$op, ns = , bs = spline_basis, poly = polynomial_basis, rcs = , rcspline.eval = restricted_cubic_basis)
  basis <- learn(x, settings, expression)
  width <- ncol(basis$columns(x))
  check_distinct_values(x, width + !isTRUE(settings[["intercept"]]), expression)
  columns <- function(x) {
    defined <- is.finite(x)
    values <- matrix(NA_real_, length(x), width)
    if (any(defined)) values[defined, ] <- if (is.complex(x)) continued_columns(basis, x[defined]) else basis$columns(x[defined])
    values
  }
  argument <- numeric_call(expression$args[["x"]], data)
  list(call = as.call(list(columns, argument)), argument = argument, width = width, breaks = basis$breaks)
}

check_distinct_values <- function(x, needed, expression) {
  refuse_expression(
    length(unique(x)) < needed, expression, "the basis needs ", needed, " distinct values, but the rows used have ", length(unique(x)),
    ". Use a smaller basis."
  )
}

spline_basis <- function(x, settings, expression) {
  degree <- c(settings[["degree"]], 3)[1]
  if (!is.null(settings[["degree"]])) check_whole_setting(settings$degree, "degree", 1, expression, most = 20)
  intercept <- isTRUE(settings[["intercept"]])
  boundary <- sort(if (is.null(settings[["Boundary.knots"]])) range(x) else settings$Boundary.knots)
  refuse_expression(length(boundary) != 2 || boundary[1] == boundary[2], expression, "there must be two different boundary knots, and the variable must vary.")
  knots <- settings[["knots"]]
  if (is.null(knots) && !is.null(settings[["df"]])) {
    without_knots <- intercept + if (expression$op == "ns") 1 else degree
    check_whole_setting(settings$df, "df", without_knots, expression)
    check_distinct_values(x, settings$df + !intercept, expression)
    shares <- seq.int(0, 1, length.out = settings$df - without_knots + 2)
    knots <- stats::quantile(x[x >= boundary[1] & x <= boundary[2]], shares[-c(1, length(shares))], names = FALSE)
  }
  knots <- sort(as.numeric(knots), na.last = TRUE)
  inside <- c(max(min(x), boundary[1]), min(max(x), boundary[2]))
  refuse_expression(
    is.na(knots) | knots <= inside[1] | knots >= inside[2], expression, "the knots are ", rounded(knots), ", but each must lie strictly between ",
    rounded(inside[1]), " and ", rounded(inside[2]), ", within the values and the boundary knots. Give other knots, or fewer."
  )
  refuse_expression(rle(knots)$lengths > degree, expression, "a knot is repeated more often than the degree. Give other knots, or fewer.")
  columns <- function(x) {
    if (expression$op == "ns") return(splines::ns(x, knots = knots, intercept = intercept, Boundary.knots = boundary))
    suppressWarnings(splines::bs(x, knots = knots, degree = degree, intercept = intercept, Boundary.knots = boundary))
  }
  list(columns = columns, breaks = unique(c(boundary[1], knots, boundary[2])), degree = degree)
}

polynomial_basis <- function(x, settings, expression) {
  degree <- if (is.null(settings[["degree"]])) 1 else settings$degree
  check_whole_setting(degree, "degree", 1, expression, most = 100)
  check_distinct_values(x, degree + 1, expression)
  raw <- isTRUE(settings[["raw"]])
  coefs <- settings[["coefs"]]
  if (is.null(coefs) && !raw) {
    coefs <- tryCatch(attr(stats::poly(x, degree = degree), "coefs"), error = function(condition) {
      refuse_expression(TRUE, expression, "the powers are collinear in the rows used. Lower the degree.")
    })
  }
  is_stored <- is.list(coefs) && are_numbers(coefs[["alpha"]]) && are_numbers(coefs[["norm2"]]) &&
    length(coefs$alpha) == degree && length(coefs$norm2) == degree + 2 && all(coefs$norm2 > 0)
  refuse_expression(!raw && !is_stored, expression, "coefs must be a list of ", degree, " alpha and ", degree + 2, " positive norm2, as R stores them.")
  list(columns = function(x) stats::poly(x, degree = degree, coefs = coefs, raw = raw))
}

restricted_cubic_basis <- function(x, settings, expression) {
  is_rcs <- expression$op == "rcs"
  knots <- settings[[if (is_rcs) "parms" else "knots"]]
  if (is.null(knots) || (is_rcs && length(knots) == 1)) {
    count <- if (!is.null(knots)) knots else if (is.null(settings[["nk"]])) 5 else settings$nk
    check_whole_setting(count, "the number of knots", 3, expression)
    check_distinct_values(x, count + 3, expression)
    knots <- restricted_cubic_knots(x, count)
  }
  knots <- sort(knots, na.last = TRUE)
  refuse_expression(
    length(knots) < 3 || anyNA(knots) || anyDuplicated(knots) > 0 || knots[1] < min(x) || max(knots) > max(x), expression,
    "the knots are ", rounded(knots), ", but there must be three or more, all different and from ", rounded(min(x)), " to ", rounded(max(x)), ". Give other knots."
  )
  list(columns = function(x) restricted_cubic_columns(x, knots, is_rcs || isTRUE(settings[["inclx"]])), breaks = knots, degree = 3)
}

restricted_cubic_columns <- function(x, t, with_x) {
  k <- length(t)
  cube <- function(knots) pmax(outer(x, knots, `-`), 0)^3
  own <- t[seq_len(k - 2)]
  tails <- cube(t[k - 1]) %*% (t[k] - own) - cube(t[k]) %*% (t[k - 1] - own)
  cbind(if (with_x) x, (cube(own) - tails / (t[k] - t[k - 1])) / (t[k] - t[1])^2)
}

restricted_cubic_knots <- function(x, count) {
  runs <- rle(sort(x))
  ends <- c(1, length(runs$values))
  common <- runs$lengths / length(x) >= 0.05
  heaped <- common[ends] & !any(common[-ends])
  beside <- runs$values[ends + c(1, -1)]
  rest <- sort(x[(!heaped[1] | x > beside[1]) & (!heaped[2] | x < beside[2])])
  m <- count - sum(heaped)
  p <- if (count == 3) 0.1 else if (count <= 6) 0.05 else 0.025
  knots <- stats::quantile(rest, if (m <= 2) c(0.5, 1 - p)[seq_len(m)] else seq(p, 1 - p, length.out = m), names = FALSE)
  if (length(rest) < 100 && m > 1) knots[c(1, m)[!heaped]] <- c(rest[5], rev(rest)[5])[!heaped]
  c(beside[heaped], knots)
}

# The columns at complex x, for derivatives by the complex step. A polynomial takes x as it is. A spline takes the
# polynomial of the piece that holds the real part, which its values at degree + 1 points determine.
continued_columns <- function(basis, x) {
  breaks <- basis[["breaks"]]
  if (is.null(breaks)) return(basis$columns(x))
  edges <- c(2 * breaks[1] - max(breaks), breaks, 2 * max(breaks) - breaks[1])
  piece <- findInterval(Re(x), breaks) + 1
  values <- matrix(0i, length(x), ncol(basis$columns(breaks)))
  powers <- 0:basis$degree
  nodes <- cos(pi * (powers + 0.5) / length(powers))
  for (j in unique(piece)) {
    middle <- mean(edges[j + 0:1])
    half <- edges[j + 1] - middle
    polynomials <- solve(outer(nodes, powers, `^`), unclass(basis$columns(middle + half * nodes)))
    values[piece == j, ] <- outer((x[piece == j] - middle) / half, powers, `^`) %*% polynomials
  }
  values
}
