# Rscript run.R FOLDER [SEED]: compile FOLDER/model.stan, or with a seed sample it. Prints seconds.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
if (!dir.exists(rstan_options("boost_lib"))) rstan_options(boost_lib = "/usr/include")
timed <- function(work) cat("\n", system.time(work)[["elapsed"]], "\n")

if (length(arguments) == 1) {
  timed(model <- stan_model("model.stan"))
  saveRDS(model, "model.rds")
} else {
  model <- readRDS("model.rds")
  data <- read_rdump("data.R")
  initial <- read_rdump("initial.R")
  # A first short run loads the compiled model.
  invisible(sampling(model, data, iter = 2, chains = 1, init = list(initial), refresh = 0))
  timed(fit <- sampling(model, data, chains = 4, cores = 2, warmup = 500, iter = 1500, refresh = 0,
                        init = function() initial, seed = as.integer(arguments[2])))
  write.csv(as.matrix(fit), "draws.csv", row.names = FALSE)
}
