# What an adapter's reply says of who computed what.

# `credited` names the steps and quantities that the package itself computed. The grade follows from it:
# a result is "published" only if the estimates are among them.
adapter_reply <- function(reply, credited, notes) {
  reply$credited <- as.character(credited)
  reply$grade <- if ("estimates" %in% credited) "published" else "bundled"
  reply$notes <- c(notes, "The bundled code chose the rows and built the model's columns.")
  reply
}

covariance_credit <- function() c("standard errors", "covariance")
