local({
  estimates <- data.frame(
    term = names(result[["estimate"]]), estimate = unname(result[["estimate"]]),
    std.error = unname(sqrt(diag(result[["covariance"]]))), df = unname(result[["df"]])
  )
  cat(sprintf("%s, computed by %s\n", fit$method, fit$source))
  print(estimates, digits = 10, row.names = FALSE)
  for (text in result[["notes"]]) message("Note: ", text)
  for (text in fit$warnings) message("Warning: ", text)
  if (!is.null(stored)) {
    gaps <- abs(estimates$estimate - stored$estimate[match(estimates$term, stored$term)]) / estimates$std.error
    cat(sprintf("Largest difference from the exported fit's estimates: %.1e standard errors\n", max(gaps)))
  }

  path <- if (interactive()) character() else commandArgs(trailingOnly = TRUE)
  if (length(path) == 1 && grepl("[.]csv$", path, ignore.case = TRUE)) {
    # The apostrophe keeps a spreadsheet from reading a name as a formula.
    terms <- enc2utf8(estimates$term)
    starts <- utf8ToInt("=+-@")
    risky <- vapply(terms, function(term) {
      points <- utf8ToInt(term)
      points[1] %in% c(9, 13) || points[points > 32][1] %in% c(starts, starts + 0xFEE0)
    }, NA)
    terms <- gsub('"', '""', paste0(ifelse(risky, "'", ""), terms), fixed = TRUE)
    rows <- sprintf('"%s",%.17g,%.17g,%.17g', terms, estimates$estimate, estimates$std.error, estimates$df)
    writeLines(c("term,estimate,std.error,df", rows), path, useBytes = TRUE)
  }
})
