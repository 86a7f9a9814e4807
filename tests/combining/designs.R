# Print a line for each design and model: estimates, standard errors, degrees of freedom.
options(survey.lonely.psu = "adjust")
data <- read.csv(arguments[1])
data$one <- 1
designs <- list(
  svydesign(~1, weights = ~w, data = data),
  svydesign(~1, strata = ~h, weights = ~w, data = data),
  svydesign(~psu, weights = ~one, data = data),
  svydesign(~psu, strata = ~h, weights = ~w, nest = TRUE, data = data)
)
for (design in designs) {
  fits <- list(
    svyglm(y ~ 1, design),
    svyglm(y ~ x + z, subset(design, z > 1.5)),
    svyglm(binary ~ x, design, family = quasibinomial, epsilon = 1e-14),
    svyglm(count ~ x, design, family = quasipoisson, epsilon = 1e-14)
  )
  for (fit in fits) {
    cat(sprintf("%.15g", c(coef(fit), SE(fit), degf(fit$survey.design))), "\n")
  }
}
