// Package docker runs the cluster of docker-compose.yml under a project name of
// its own, and breaks it with Docker's kill, pause and network disconnection.
//
// Clients stay in this process and reach the containers at their addresses on the
// project's network, which takes a Docker that runs on this machine's own kernel.
package docker
