// Package e2e tests strew as its users meet it: the built programs, on real
// processes and in containers. It has no code but tests.
//
// STREW_LONG=1 adds the runs with gigabytes, fifty nodes or minutes of waiting,
// and -v shows their figures. STREW_REQUIRE_TOOLS=1, which .ci/run sets, adds
// the walk through Compose, and fails a test that needs Docker if there is none.
package e2e
