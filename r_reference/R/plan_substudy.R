# The asymptotic standard errors of Section 5 of Freedman and others (2008), for a sub-study of one row.

substudy_unit_standard_errors <- function(beta, rho_xy, rho_xw) {
  xy <- rho_xy^2
  xw <- rho_xw^2
  multiple <- 1 - (1 - xy) * (1 - xw) / (1 - xy * xw)
  abs(beta) * sqrt(c(
    RC1 = (1 - xw) / xw,
    RC2 = (1 - xy) / xy,
    ERC = (1 - xw) * (1 - xy) / (xw + xy - 2 * xw * xy),
    MR = (1 - xy) / xy * (1 - 2 * xy + 2 * xy^2),
    IM = (1 - multiple) / xy * (1 - 2 * xy + 2 * xy * multiple)
  ))
}
