# Writes the made-up trial of conftest.py as R saves it. Run it in this folder.
trial <- data.frame(
  z = factor(rep(c("control", "therapy"), each = 6), levels = c("therapy", "control")),
  d = c(rep(FALSE, 6), TRUE, TRUE, FALSE, TRUE, FALSE, TRUE),
  y = c(10.5, 12, 9.25, 14, 11, 13.5, 8, 7.5, 12.5, 6, 10, 9),
  centre = rep(c("Z\u00fcrich", "M\u00e1laga", NA), 4),
  visits = c(NA, 2:12),
  seen = as.Date("2024-01-31") + c(0:10, NA),
  wait = as.difftime(1:12, units = "weeks")
)
write.table(trial, "spaces.txt", fileEncoding = "UTF-8")
write.table(trial, "tabs.txt", sep = "\t", quote = FALSE, fileEncoding = "UTF-8")
write.table(trial, "commas.txt", sep = ",", fileEncoding = "UTF-8")
trial$scaled <- scale(trial$y)
trial$lists <- lapply(1:12, seq_len)
trial$survival <- survival::Surv(1:12, rep(1, 12))
trial$group <- haven::labelled(rep(0:1, each = 6), c(Leaflet = 0L, Coaching = 1L))
saveRDS(tibble::as_tibble(trial), "tibble.rds")
sites <- data.frame(site = 1:2)
square <- function(x) x^2
save(trial, square, file = "one.rda", compress = "xz", version = 2)
save(trial, sites, file = "two.RData")

# The same twelve times, of 10 to 120 days and 6 hours, in each of R's classes.
days <- 10 * (1:12) + 0.25
start <- as.Date("2024-01-31") + 0:11
midnight <- as.POSIXct(format(start + floor(days)), tz = "Europe/Amsterdam")
times <- data.frame(
  d = trial$d, event = rep(c(1, 1, 0), 4), start = start,
  weeks = as.difftime(days / 7, units = "weeks"),
  duration = lubridate::ddays(days),
  period = lubridate::seconds_to_period(86400 * days),
  months = lubridate::period(months = 1:12, days = rep(1, 12)),
  zoned = midnight,
  local = .POSIXct(as.numeric(midnight), tz = ""),
  endless = c(days[1:10], Inf, Inf),
  bytes = as.raw(1:12)
)
times$z <- haven::labelled(rep(c("C", "A"), each = 6), c(Control = "C", Active = "A"))
times$fields <- as.POSIXlt(midnight)
saveRDS(times, "times.rds")
