// Package e2e tests strew as its users meet it: the built programs, on real
// processes and in containers. It has no code but tests.
//
// STREW_LONG=1 adds the runs with gigabytes, fifty nodes or minutes of waiting,
// and -v shows their figures. A test that needs Docker is skipped without it,
// unless STREW_REQUIRE_TOOLS=1.
package e2e
