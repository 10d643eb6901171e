# Makes the files in this folder, by running R's own functions on mebridge's simulated examples.
# From the project's root, with simex and mecor installed:  Rscript tests/audit/saved/make.R
library(survival)
library(simex)
library(mecor)

example <- function(name) read.csv(file.path("fixtures", "data", paste0(name, ".csv")))
path <- function(name) file.path("tests", "audit", "saved", name)
keep <- function(fit, name) saveRDS(fit, path(paste0(name, ".rds")), compress = "xz")

d <- example("cohort")[1:200, c("y", "event", "w", "w2", "z", "group", "weight", "x", "u", "u_sd")]
d$weight[c(3, 50)] <- 0
d$high <- d$z > 0
keep(lm(y ~ w2 * high + relevel(factor(group), "b") + log(u_sd), d, subset = z > -1, weights = weight), "lm")
d$state <- factor(ifelse(d$event == 1, "case", "control"))
keep(glm(state ~ w2 + I(z^2) + group, binomial, d, subset = z > -1, weights = ceiling(weight)), "glm")

s <- example("survival")
cox <- coxph(Surv(time, event) ~ w2 + z + arm + strata(site), s, subset = z < 1.5, weights = weight)
keep(cox, "coxph")

naive <- glm(event ~ w2 + z + group, binomial, d[c("event", "w2", "z", "group")], subset = z > -1, x = TRUE)
set.seed(1)
keep(simex(naive, "w2", 0.6), "simex")

m <- example("screening")[1:200, c("disease", "smoker", "r3", "z")]
m$smoker <- factor(m$smoker)
chances <- matrix(c(0.9, 0.1, 0.2, 0.8), 2, dimnames = rep(list(c("no", "yes")), 2))
naive <- glm(disease ~ smoker + r3 + z, binomial, m, subset = z < 1.5, x = TRUE)
set.seed(2)
keep(mcsimex(naive, "smoker", chances), "mcsimex")

u <- example("substudy")
u$sex <- factor(u$sex)
keep(mecor(y ~ MeasError(report, reference = intake) + age + sex, u), "mecor")

# A workspace with a compiled function, and with what its fits name but do not hold.
size <- 0.25
d <- d[c("y", "w", "z")]
external <- lm(x ~ w + z, example("cohort_external"))
known <- mecor(y ~ MeasErrorRandom(w, variance = size) + z, d)
outside <- mecor(y ~ MeasErrorExt(w, model = external) + z, d)
twice <- compiler::cmpfun(function(x) for (i in 6:1) x <- c(x, if (i > 2) -i else 1i))
save(d, size, external, known, outside, twice, file = path("workspace.RData"), compress = "xz")
