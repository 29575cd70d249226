// As jags/switching.bug. Controls show their class; the treated arm is summed over all of them.
data {
  int controls;
  int treated;
  int visits;
  int classes;
  matrix[controls, visits] y_control;
  matrix[treated, visits] y_treated;
  matrix[controls, classes] in_class;
  matrix[classes * visits, visits] exposure;
  matrix[visits, visits] inverse_scale;
  matrix[classes, visits] class_mean_mu;
  matrix[classes, visits] class_mean_sigma;
  vector[visits] effect_mu;
  vector[visits] effect_sigma;
  vector[classes] share_a;
}
transformed data {
  matrix[visits, visits] scale = inverse_spd(inverse_scale);
  row_vector[classes] counts = rep_row_vector(1, controls) * in_class;
}
parameters {
  matrix[classes, visits] class_mean;
  vector[visits] effect;
  simplex[classes] share;
  cov_matrix[visits] precision;
}
model {
  matrix[visits, visits] root = cholesky_decompose(precision);
  matrix[classes, visits] as_control = class_mean + to_matrix(exposure * effect, classes, visits, 0);
  matrix[classes, visits] whitened = (class_mean + rep_matrix(effect', classes)) * root;
  matrix[treated, classes] joint = y_treated * (root * whitened')
    + rep_matrix((log(share) - 0.5 * rows_dot_self(whitened))', treated);

  target += (controls + treated) * sum(log(diagonal(root))) + counts * log(share);
  target += -0.5 * sum(columns_dot_self((y_control - in_class * as_control) * root));
  target += -0.5 * sum(columns_dot_self(y_treated * root));
  for (i in 1:treated) target += log_sum_exp(joint[i]);

  to_vector(class_mean) ~ normal(to_vector(class_mean_mu), to_vector(class_mean_sigma));
  effect ~ normal(effect_mu, effect_sigma);
  share ~ dirichlet(share_a);
  precision ~ wishart(visits, scale);
}
generated quantities {
  matrix[visits, visits] covariance = inverse_spd(precision);
}
