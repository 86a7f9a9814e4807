# Pool linear models with mice and mitml, and print each quantity as "name,value".
stacked <- read.csv(arguments[1])
copies <- split(stacked, stacked$copy)
fit <- function(formula) lapply(copies, function(copy) lm(as.formula(formula), copy))
full <- fit(arguments[2])
null <- fit(arguments[3])

pooled <- pool.syn(as.mira(full))$pooled
values <- c(estimate = pooled$estimate, variance = pooled$t, df = pooled$df)
for (method in c("D1", "D3")) {
  test <- testModels(full, null, method = method)$test
  values[paste0(method, c("_F", "_k", "_RIV"))] <- test[1, c("F.value", "df1", "RIV")]
}
cat(sprintf("%s,%.17g\n", names(values), values), sep = "")
