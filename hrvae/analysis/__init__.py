"""From a latent space to findings: clusters, their names, marker statistics and scores."""
