// Package e2e tests strew as its users meet it: the built programs, on real
// processes and in containers. It has no code but tests.
//
// Package tier says which tests a run includes; -v shows the figures of the long ones.
// A test that needs Docker is skipped without it, unless STREW_REQUIRE_TOOLS=1.
package e2e
