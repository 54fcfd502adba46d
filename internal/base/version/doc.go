// Package version says which build of strew is running.
package version
