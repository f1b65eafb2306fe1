/** Those that a policy can name. A test holds this to the registry, which cannot run in a browser. */
export const PROTOCOLS = ["eps-aka", "tree-aka", "crt-aka", "se-aka", "gsl-aka", "rb-aka", "lease-aka", "lease2-aka"];
