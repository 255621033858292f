/* The tank loop by hand: one classical Runge-Kutta step a sample. */
#include <math.h>

static void rates(const double *level, const double *pump, double *rate)
{
    double out[4];
    for (int i = 0; i < 4; i++)
        out[i] = 1.2272 * sqrt(2 * 981.0 * level[i]);
    rate[0] = (0.65 * pump[0] + out[2] - out[0]) / 380.1327;
    rate[1] = (0.55 * pump[1] + out[3] - out[1]) / 380.1327;
    rate[2] = (0.45 * pump[1] - out[2]) / 380.1327;
    rate[3] = (0.35 * pump[0] - out[3]) / 380.1327;
}

/* `log` has a row of four levels for each sample and one more; the first is the start. */
void run(long samples, double *log)
{
    static const double ahead[3] = {0.5, 0.5, 1.0};
    double integral[2] = {0, 0};
    for (long k = 0; k < samples; k++, log += 4) {
        double wanted[2] = {35 + 5 * sin(2 * M_PI * k / 1000), 30}, pump[2], slope[4][4], trial[4];
        for (int i = 0; i < 2; i++) {
            double error = wanted[i] - log[i], flow = 300 + 10 * error + integral[i];
            pump[i] = flow < 0 ? 0 : flow > 600 ? 600 : flow;
            integral[i] += 0.05 * error;
        }
        rates(log, pump, slope[0]);
        for (int stage = 0; stage < 3; stage++) {
            for (int i = 0; i < 4; i++)
                trial[i] = log[i] + ahead[stage] * slope[stage][i];
            rates(trial, pump, slope[stage + 1]);
        }
        for (int i = 0; i < 4; i++)
            log[4 + i] = log[i] + (slope[0][i] + 2 * (slope[1][i] + slope[2][i]) + slope[3][i]) / 6;
    }
}
