# Pool linear models of imputed files with mice and mitml, and print "name,value" lines.
stacked <- read.csv(arguments[1])
files <- split(stacked, stacked$copy)
fit <- function(formula) lapply(files, function(file) lm(as.formula(formula), file))
full <- fit(arguments[2])
null <- fit(arguments[3])
df <- as.numeric(arguments[4])

small <- pool(as.mira(full), dfcom = df)$pooled
values <- c(
  variance = small$t, small = small$df, large = testEstimates(full)$estimates[, "df"]
)
tests <- list(
  D1 = testModels(full, null, method = "D1"),
  D1small = testModels(full, null, method = "D1", df.com = df),
  D3 = testModels(full, null, method = "D3")
)
for (name in names(tests)) {
  values[paste0(name, "_", 1:5)] <- tests[[name]]$test[1, ]
}
cat(sprintf("%s,%.17g\n", gsub("[ ,]", "", names(values)), values), sep = "")
