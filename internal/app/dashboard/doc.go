// Package dashboard serves the pages of `strew ui`: a cluster's state, its objects and
// the planner. Begin with [Dashboard] and its routes, in server.go.
//
// Every page is the same static shell, whose script fetches a view and keeps it up to
// date. A view is a struct, such as clusterView, rendered by the template of that name in
// views/. The browser therefore builds no markup from users' text. Templates refer to
// fields and methods by name, so the compiler does not notice if one is renamed.
//
// All viewers share one snapshot of the cluster, which watcher.go refreshes.
//
// Only views and actions need the token, which the script sends in a header. A cookie
// would not do: browsers send one to every port of a host, and with requests that other
// sites cause. guard.go refuses such requests.
package dashboard
