/* Plays the part of Linux's driver for one USB camera, when it is preloaded into a process.
 *
 * The camera answers at /dev/video-stand-in, although no such file exists. Its state is in the folder that
 * USB_CAMERA names, so that a test can change it at any time:
 *
 *   format   "FOURCC WIDTH HEIGHT", or "errno N" to refuse. The camera is unplugged while this is missing.
 *   picture  The bytes of the next frame. A raw one of the wrong length is what a bad cable gives.
 *
 * It is stricter than the kernel in one way. A buffer that is unmapped stays reserved and unreadable, so that
 * a late use of it always crashes. Giving a buffer back after the device has closed aborts.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define DEVICE "/dev/video-stand-in"
#define BUFFERS 16
#define CAPACITY (1 << 20)
#define FPS 25

static struct {
    int descriptor;
    struct v4l2_pix_format format;
    char *memory[BUFFERS];
    int is_queued[BUFFERS];
    unsigned sequence;
} camera = {.descriptor = -1};

static int fail(int number) {
    errno = number;
    return -1;
}

/* Gives the number of bytes that it has read from a file of the camera's folder, or -1. */
static long read_state(const char *name, char *into, size_t most) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("USB_CAMERA"), name);
    int file = syscall(SYS_openat, AT_FDCWD, path, O_RDONLY);
    if (file < 0) return -1;
    long length = read(file, into, most);
    syscall(SYS_close, file);
    return length;
}

static int plug_in(void) {
    char text[64] = {0};
    int refusal;
    if (read_state("format", text, sizeof text - 1) < 0) return fail(ENOENT);
    if (sscanf(text, "errno %d", &refusal) == 1) return fail(refusal);
    if (camera.descriptor >= 0) return fail(EBUSY);
    memset(&camera, 0, sizeof camera);
    camera.format.pixelformat = v4l2_fourcc(text[0], text[1], text[2], text[3]);
    camera.format.field = V4L2_FIELD_NONE;
    sscanf(text + 4, "%u %u", &camera.format.width, &camera.format.height);
    camera.descriptor = syscall(SYS_openat, AT_FDCWD, "/dev/null", O_RDWR);
    return camera.descriptor;
}

static int capture(struct v4l2_buffer *buffer) {
    char ignored;
    struct timespec now;
    usleep(1000000 / FPS);
    if (read_state("format", &ignored, 1) < 0) return fail(ENODEV);
    for (int tries = 0; tries < BUFFERS; tries++) {
        unsigned index = camera.sequence++ % BUFFERS;
        if (!camera.is_queued[index]) continue;
        camera.is_queued[index] = 0;
        clock_gettime(CLOCK_MONOTONIC, &now);
        buffer->index = index;
        buffer->bytesused = read_state("picture", camera.memory[index], CAPACITY);
        buffer->flags = V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC;
        buffer->timestamp.tv_sec = now.tv_sec;
        buffer->timestamp.tv_usec = now.tv_nsec / 1000;
        return 0;
    }
    return fail(EINVAL);
}

static int control(unsigned request, void *argument) {
    struct v4l2_buffer *buffer = argument;
    switch (request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)argument =
            (struct v4l2_capability){.capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
        return 0;
    case VIDIOC_G_FMT:
    case VIDIOC_S_FMT: /* A driver answers with what it can do, whatever was asked. */
        ((struct v4l2_format *)argument)->fmt.pix = camera.format;
        return 0;
    case VIDIOC_G_PARM:
        ((struct v4l2_streamparm *)argument)->parm.capture.timeperframe = (struct v4l2_fract){1, FPS};
        return 0;
    case VIDIOC_REQBUFS:
        ((struct v4l2_requestbuffers *)argument)->count = BUFFERS;
        return 0;
    case VIDIOC_QUERYBUF:
        buffer->length = CAPACITY;
        buffer->m.offset = buffer->index * CAPACITY;
        return 0;
    case VIDIOC_QBUF:
        camera.is_queued[buffer->index] = 1;
        return 0;
    case VIDIOC_DQBUF:
        return capture(buffer);
    case VIDIOC_G_INPUT:
        *(int *)argument = 0;
        return 0;
    case VIDIOC_ENUMINPUT:
    case VIDIOC_STREAMON:
    case VIDIOC_STREAMOFF:
        return 0;
    default:
        return fail(ENOTTY);
    }
}

static int is_camera(int descriptor) { return descriptor >= 0 && descriptor == camera.descriptor; }

/* The functions below take the place of the C library's. */

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    return strcmp(path, DEVICE) ? syscall(SYS_openat, AT_FDCWD, path, flags, mode) : plug_in();
}
int open64(const char *, int, ...) __attribute__((alias("open")));

int close(int descriptor) {
    if (is_camera(descriptor)) camera.descriptor = -1;
    return syscall(SYS_close, descriptor);
}

int ioctl(int descriptor, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (is_camera(descriptor)) return control(request, argument);
    if ((unsigned)request == VIDIOC_QBUF) abort();
    return syscall(SYS_ioctl, descriptor, request, argument);
}

void *mmap(void *address, size_t length, int protection, int flags, int descriptor, off_t offset) {
    if (!is_camera(descriptor)) return (void *)syscall(SYS_mmap, address, length, protection, flags, descriptor, offset);
    camera.memory[offset / CAPACITY] = mmap(NULL, length, protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return camera.memory[offset / CAPACITY];
}
void *mmap64(void *, size_t, int, int, int, off64_t) __attribute__((alias("mmap")));

int munmap(void *address, size_t length) {
    for (int index = 0; index < BUFFERS; index++)
        if (address == camera.memory[index]) return mprotect(address, length, PROT_NONE);
    return syscall(SYS_munmap, address, length);
}
