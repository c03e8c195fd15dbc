/* measure REPORT SECONDS PROGRAM...: runs the program, and writes "milliseconds peak-KiB" to REPORT.
   Timing from Node would add its own few milliseconds of starting a process, which is half of a ninja no-op. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static pid_t child;

static void stop(int signal) {
  kill(-child, signal == SIGALRM ? SIGKILL : signal);
  _exit(signal == SIGALRM ? 124 : 128 + signal);
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

int main(int count, char **args) {
  if (count < 4) return 2;
  double start = now();
  child = fork();
  if (child < 0) return 2;
  if (child == 0) {
    setpgid(0, 0);
    execvp(args[3], args + 3);
    perror(args[3]);
    _exit(127);
  }
  signal(SIGALRM, stop);
  signal(SIGINT, stop);
  signal(SIGTERM, stop);
  alarm(atoi(args[2]));
  int status;
  struct rusage usage;
  wait4(child, &status, 0, &usage);
  double elapsed = now() - start;
#ifdef __APPLE__
  usage.ru_maxrss /= 1024;
#endif
  FILE *report = fopen(args[1], "w");
  if (!report) return 2;
  fprintf(report, "%f %ld\n", elapsed, usage.ru_maxrss);
  fclose(report);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
