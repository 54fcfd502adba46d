package node

// Paths returns the paths of all routes.
func Paths() []string { return new(server).routes().Paths() }
